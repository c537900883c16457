"""A file gives the same episodes, notes and errors, whether it is large enough for the quick reader or not."""

from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from okp_gym import load_traces
from okp_gym.readers.formats import clean_tables, text

LABELS = ["2024.1", "2024.10", "007", "7", "7.0", "1e3", "1000", "NA", "nan", "True", "true", " a", "A", "é", "", "-0"]
AMOUNTS = ["1", "2.5", "1.234", "0", "1e2", " 3 ", "0.1234567890123456789", "007"]
ODD = ["", "-1", "inf", "nan", "1,5", "True", "1_0", "4G", "€2", '"3"', '"3"x', "0x1", "#", "Total", "1 000"]
TIMES = [
    ["1", "2.5", "30"],
    ["0930", "1015", "2359"],
    ["1741003200", "1741176000"],
    ["20240315105959123", "20240316110001001"],
    ["2024-03-15 10:00", "2024-03-16T10:00:01", "17/03/2024"],
]
IDS = ["1", "2", "1.0", "2.batch"]
OPTIONS = [
    {"episode": "label"},
    {"window": 50},
    {"episode": "label", "arrival": "time", "duration": "2h"},
    {"clock": "time", "period": "day"},
    {"where": "label == '007' or label == 'NA' or bid > 2"},
    {"where": "label != ''", "value": "bid * size + 1", "episode": "label"},
    {"where": "size >= 1", "arrival": "time", "duration": "size * '1h'"},
]


def outcome(path, options):
    try:
        traces = load_traces(path, 500, **options)
    except ValueError as error:
        return str(error).partition(" (")[0]  # What follows shows the cell, which may by now be a number.
    return list(traces), [one.name for one in traces], traces.notes


def both_ways(path, options):
    """What the careful reader gives, what the file gives if it counts as large, and whether it was read quickly."""
    careful = outcome(path, options)
    tables = []
    read = clean_tables.read

    def watched(*arguments):
        tables.append(read(*arguments))
        return tables[-1]

    with mock.patch.object(text, "_QUICK_FROM", 0), mock.patch.object(clean_tables, "read", watched):
        return careful, outcome(path, options), any(tables)


@st.composite
def files(draw):
    columns = (IDS[: draw(st.sampled_from([2, 4]))], LABELS, AMOUNTS, AMOUNTS, draw(st.sampled_from(TIMES)))
    row = st.tuples(*map(st.sampled_from, columns)).map(list)
    # The quick reader judges by the first 60 rows, so the later ones are drawn apart from them.
    rows = (draw(st.lists(row, min_size=1, max_size=3)) * 70)[:70] + draw(st.lists(row, max_size=6))
    for _ in range(draw(st.sampled_from([0, 0, 1]))):
        rows.append(draw(row))
        rows[-1][draw(st.integers(0, 4))] = draw(st.sampled_from(ODD))
    separator = draw(st.sampled_from(",,;|\t"))
    line_end = draw(st.sampled_from(["\n", "\r\n"]))
    header = [draw(st.sampled_from(["JobID", "id"])), "label", "bid", "size", "time"]
    return "".join(separator.join(cells) + line_end for cells in [header, *rows])


@settings(max_examples=250)
@given(files(), st.sampled_from(OPTIONS), st.booleans())
def test_the_two_readers_agree(tmp_path_factory, content, options, skip_invalid):
    path = tmp_path_factory.mktemp("agree") / "log.csv"
    path.write_bytes(content.encode())
    careful, quick, _ = both_ways(path, options | {"skip_invalid": skip_invalid})
    assert quick == careful


@pytest.mark.parametrize("options", OPTIONS)
def test_a_clean_file_is_read_quickly(tmp_path, options):
    rows = [f"{number},007,{number}.5,1,2024-03-15 10:{number:02}\n" for number in range(60)]
    (tmp_path / "log.csv").write_text("JobID,label,bid,size,time\n" + "".join(rows))
    careful, quick, was_quick = both_ways(tmp_path / "log.csv", options)
    assert was_quick
    assert quick == careful
    assert not isinstance(quick, str)


@pytest.mark.slow
def test_true_is_no_number_in_a_large_file(load):
    with pytest.raises(ValueError, match="not a number"):
        load("value,weight\n" + "1,1\n" * 2**18 + "True,1\n" * 2**19)


@pytest.mark.parametrize("row", ["{id},1.5,2.5", "1.5,{id},2.5", '"1.5",2.5,"{id}"'])
def test_a_late_step_is_found_in_any_column(tmp_path, row):
    header = row.format(id="JobID").replace("1.5", "value").replace("2.5", "weight")
    lines = [header, *(row.format(id=job) for job in [*range(70), "69.0"])]
    (tmp_path / "log.csv").write_text("\r\n".join(lines), newline="")
    careful, quick, was_quick = both_ways(tmp_path / "log.csv", {})
    assert (was_quick, len(quick[0][0]), quick) == (True, 70, careful)


def test_a_column_of_times_does_not_settle_the_decimal_mark_of_weights(tmp_path):
    (tmp_path / "log.csv").write_text("bid;size;time\n" + "".join(f"1;1.234;{number}.5\n" for number in range(70)))
    careful, quick, _ = both_ways(tmp_path / "log.csv", {"clock": "time"})
    assert "ambiguous" in careful
    assert quick == careful
