"""Logs and benchmark files, in the shapes in which they are published."""

import datetime
import io
import json
import re
import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from files import items, saved, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

import okp_gym
from okp_gym.readers.formats import clean_tables, text

INPUTS = Path(__file__).parent / "inputs"
SMALL = ([9, 5, 6], [6, 4, 7])


@pytest.mark.parametrize(
    ("name", "options", "counts", "optima"),
    [
        ("capacity-first.txt", {}, [3], [16]),
        ("capacity-first.txt", {"value": "1", "weight": "2", "capacity": 20}, [3], [16]),
        ("zero-value.txt", {}, [3], [14]),
        ("zero-weight.csv", {"capacity": 3}, [3], [9]),
        ("zero-weight.csv", {"capacity": 3, "skip_invalid": True}, [3], [9]),
        (
            "window-after-skip.csv",
            {"value": "click", "weight": "cost", "capacity": 5, "window": 3, "skip_invalid": True},
            [3] * 3,
            [1] * 3,
        ),
        ("blocks.csv", {}, [3, 3], [14, 20]),
        ("blocks.csv", {"value": "2", "weight": "3", "capacity": 10, "skip_invalid": True}, [3, 3], [14, 35]),
        ("comments.swf", {"value": "4", "weight": "5", "capacity": 8}, [3], [170]),
        ("comments.swf", {"value": "run_time", "weight": "processors"}, [3], [170]),
        ("node-lists.swf", {"value": "4", "weight": "5", "capacity": 12}, [3], [190]),
        ("prices-only.txt", {"item_weight": 1, "capacity": 2}, [4], [2110]),
        ("list-cells.csv", {}, [3, 3], [14, 20]),
        ("one-constraint.txt", {}, [3], [14]),
        ("label-case.csv", {"episode": "day", "capacity": 9}, [3, 1], [120, 8]),
    ],
)
def test_the_small_inputs(name, options, counts, optima):
    traces = okp_gym.load_traces(INPUTS / name, **options)
    assert ([len(one) for one in traces], [okp_gym.solve(one).value for one in traces]) == (counts, optima)


@pytest.mark.slow
def test_what_is_printed_is_accepted_back(okp):
    command = ("compare", "--traces", INPUTS / "printed-bounds.csv", "--capacity", 4.1, "--no-audit", "--json")
    said = okp(*command, "--policy", "zcl:shield=true").stderr
    bounds, weight = re.search(r"bounds \((\S+), (\S+)\)", said).groups(), re.search(r"weight, (\S+) of", said)[1]
    ran = okp(*command, "--bounds", *bounds, "--policy", f"zcl:shield=true,shield_max_weight={weight}")
    assert json.loads(ran.stdout)["bounds"] == pytest.approx([2 / 3, 5])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("10\n3\n9 6\n5 4\n6 7\n", {}, [SMALL]),
        ("10.5 3\n9 6\n5 4\n6 7\n", {}, [SMALL]),
        ("3 10\n9 6\n5 4\n6 7\n1 1 0\n\n3 10\n9 6\n5 4\n6 7\n", {"value": "1", "weight": "2"}, [SMALL] * 2),
        ("2\n3 1 0\n9 5\n6 6 4\n7 10\n3 1 0\n9 5 6 6 4 7 10\n", {}, [SMALL] * 2),
        ("9000 3 10 6 9 4 5 7 6\n9001 3 10 6 9 4 5 7 6\n", {}, [SMALL] * 2),
        ("3 10 9 6 5 4 6 7\n", {}, [SMALL]),
        ("a 9 6 3,3,3\nb 5 4 1,2,3\nc 6 7 4,4,4\n", {"value": "2", "weight": "3"}, [SMALL]),
        ("1 2 9 6 {3,3,3,3,3}\n1 2 5 4 {1,2,3,3,3}\n1 2 6 7 {4,4,4,4,4}\n", {"value": "3", "weight": "4"}, [SMALL]),
        ("a,9,6\nb,2,3\n", {"value": "2", "weight": "3"}, [([9, 2], [6, 3])]),
        ("a\n\nn 3\n ,\nc 9\nz 1\n1,9,6,1\n2,5,4,0\n3,6,7,0\n--\n" * 2, {}, [SMALL] * 2),
        ("values\tweights\n[9 5 6]\t[6 4 7]\n", {}, [SMALL]),
        ('values,weights\n"[9, 5, 6]","[6, 4, 7]"\n', {}, [SMALL]),
        (
            "; a log\n1 0 0 9 6\n2 0 0 -1 6\n3 0 0 5 4 x y\n4 0 0 6 7\n",
            {"value": "4", "weight": "5", "skip_invalid": True},
            [SMALL],
        ),
        ("price\n9\n5\n6\n", {"item_weight": 2}, [(SMALL[0], [2] * 3)]),
        ("9,5\n5,25\n", {"item_weight": 2}, [([9.5, 5.25], [2] * 2)]),
        ("value,weight\n9,6\nx,1\n5,4\n6,7\n", {"window": 2, "skip_invalid": True}, [([9], [6]), ([5, 6], [4, 7])]),
        ("value,weight\n9,6\n5,4\n6,7\n1,1\n", {"window": 3, "whole_windows": True}, [SMALL]),
    ],
    ids=range(17),
)
def test_other_files_of_those_kinds(load, content, options, expected):
    assert items(load(content, "items.txt", **options)) == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1\n2 2 0\n9 5\n6 4\n1 1\n10 2\n", {}, "2 constraints"),
        ("a\nn 1\nc 9\n1,,6,1\n", {}, "value is blank"),
        ("700\n910\n850\n", {}, "--item-weight"),
        ("12,99\n" + "1,2\n" * 12, {"value": "1", "weight": "2"}, "line of counts"),
        ("7 50\n1 9 6\n2 5 4\n", {"value": "1", "weight": "2"}, "line of counts"),
        ("a\nvalue,weight\n9,6\nb\nvalue,weight\n5,4\n", {"skip_invalid": True}, "several tables"),
        ("9,6\n5,4\n--\nsecond\n6,7\n", {"value": "1", "weight": "2", "skip_invalid": True}, "several tables"),
        ("value,weight\n9,6\nsecond\n5,4\n", {}, r"heads a new block, add an episode column\.$"),
        ("value,weight\n[9 ... 6],[6 ... 7]\n", {}, "whole lists"),
        ("; log\n1 0 0 -1 6\n", {"value": "4", "weight": "5"}, r"run_time.*unknown \(-1\)"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), {}, "HDF5"),
    ],
    ids=range(11),
)
def test_another_shape_than_was_assumed_is_said(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, "items.txt", **options)


LABELS = st.sampled_from([[2**53 + 1, 2**53 + 2, 2**53], ["Mon", "mon.", "Tue"], [1, 2, 3]])
CELLS = st.none() | st.integers(-1, 9) | st.sampled_from([0.1, 2.5])
ROWS = st.lists(st.tuples(st.none() | st.integers(0, 2), CELLS, CELLS, st.sampled_from([None, "x"])), max_size=8)


@pytest.mark.slow
@settings(max_examples=60)
@given(LABELS, ROWS, st.booleans(), st.sampled_from([{"episode": "day"}, {"window": 2}]))
def test_one_messy_table_gives_one_result_in_every_format(tmp_path_factory, labels, rows, total, split):
    rows = [(labels[0], 4, 2, None), *((None if day is None else labels[day], *rest) for day, *rest in rows)]
    groups = {}
    for place, (day, value, weight, _) in enumerate(row for row in rows if row != (None,) * 4):
        key = place // 2 if "window" in split else day and str(day).lower().rstrip(".")
        if key is not None:
            groups.setdefault(key, []).extend(
                [(value, weight)] * all(x is not None and x >= 0 for x in (value, weight))
            )
    expected = [tuple(map(list, zip(*group, strict=True))) for group in groups.values() if group]
    rows += [(None, 99, 9, "Total")] * total
    header, folder = ["day", "bid", "size", "note"], tmp_path_factory.mktemp("messy")
    kinds = ["string" if isinstance(labels[0], str) else "Int64", "float64", "float32", "object"]
    frame = pd.DataFrame(
        {
            name: pd.Series(column, dtype=kind)
            for name, column, kind in zip(header, zip(*rows, strict=True), kinds, strict=True)
        }
    )
    frame.to_csv(folder / "a.csv", index=False)
    frame.to_parquet(folder / "b.parquet")
    frame.set_index("day").to_parquet(folder / "c.parquet")
    (folder / "d.xlsx").write_bytes(workbook(Data=[header, *([day and str(day), *rest] for day, *rest in rows)]))
    for given_as in (frame, pd.DataFrame(rows, columns=header, dtype=object), *folder.iterdir()):
        assert items(okp_gym.load_traces(given_as, 10, skip_invalid=True, **split)) == expected, given_as


def test_lengths_of_time_are_seconds_in_every_format(load):
    frame = pd.DataFrame({"value": pd.to_timedelta([90, 90_000], unit="s"), "weight": [1, 2]})
    book = workbook(A=[["value", "weight"], [datetime.timedelta(seconds=90), 1], [datetime.timedelta(hours=25), 2]])
    for traces in (okp_gym.load_traces(frame, 9), *map(load, (saved(frame.to_parquet), frame.to_csv(), book))):
        assert items(traces) == [([90, 90_000], [1, 2])]
        assert "read as seconds" in traces.notes[0]
    with pytest.raises(ValueError, match="not a number"):
        okp_gym.load_traces(frame.assign(value=pd.Timestamp("2024-01-01")), 9)


def test_parquet_with_lists_an_index_of_episodes_and_parts(load, tmp_path):
    frame = pd.DataFrame({"value": SMALL[0], "weight": SMALL[1], "tags": [[1], [], [2, 3]]})
    assert items(load(saved(frame.to_parquet))) == [SMALL]
    assert len(load(saved(frame.rename_axis("episode").to_parquet))) == 3
    assert (
        items(load(saved(pd.DataFrame({"value": [SMALL[0]] * 2, "weight": [SMALL[1]] * 2}).to_parquet))) == [SMALL] * 2
    )
    (folder := tmp_path / "table").mkdir()
    for number, part in enumerate((frame[:2], frame[2:])):
        part.assign(day=1).to_parquet(folder / f"part-{number}.parquet")
    (folder / "_SUCCESS").touch()
    (folder / "_metadata").write_bytes(b"PAR1")
    assert [len(okp_gym.load_traces(folder, 10, episode=episode)) for episode in (None, "day")] == [2, 1]


def test_workbooks(load):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Old=[["bid", "size"], [1, 1]], New=[["gain", "load"], [2, 1]])))
    book["Old"].sheet_state = "hidden"
    with pytest.raises(ValueError, match="'gain', 'load'"):
        load(saved(book.save))
    assert items(load(saved(book.save), sheet="old")) == [([1], [1])]
    formulas = workbook(A=[["bid", "size"], [1, 1], ["=1+1", "=2"]])
    with pytest.raises(ValueError, match=r"row 3.*no saved result.*save it"):
        load(formulas)

    def strict(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("xl/workbook.xml", '<workbook xmlns="http://purl.oclc.org/ooxml/spreadsheetml/main"/>')

    with pytest.raises(ValueError, match="Strict Open XML"):
        load(saved(strict))


def mat(content, **options):
    return saved(lambda file: scipy.io.savemat(file, content, **options))


def test_matlab_files(load):
    vectors = dict(zip(("value", "weight"), np.array(SMALL, float), strict=True))
    assert items(load(mat(vectors, format="4"), "a.mat")) == [SMALL]
    # An opaque object, as MATLAB writes a string: flags of class 17, three names, and then a matrix.
    names = b"".join(struct.pack("<II", 1, len(name)) + name.ljust(8, b"\0") for name in (b"title", b"MCOS", b"string"))
    opaque = struct.pack("<IIII", 6, 8, 17, 0) + names + mat({"x": np.uint32([1, 2])})[128:]
    assert items(load(mat(vectors) + struct.pack("<II", 14, len(opaque)) + opaque, "b.mat")) == [SMALL]
    for columns in (("2", "3"), ("jobs:2", "jobs:3")):
        matrix = mat({"jobs": np.column_stack(([0, 0, 0], *SMALL))})
        assert items(load(matrix, "c.mat", value=columns[0], weight=columns[1])) == [SMALL]
    cells = np.empty((2, 2), object)
    for place, number in np.ndenumerate([[1.0, 3.0], [2.0, 4.0]]):
        cells[place] = np.array([number])
    assert [one.values[0] for one in load(mat({"value": cells, "weight": cells}), "d.mat")] == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("change", "quick"),
    [
        (lambda rows: rows, True),
        (lambda rows: rows.replace("\n", "\r\n"), True),
        (lambda rows: "Title\n" + rows.replace(",", ";") + "Total;1;2;x\n", True),
        (lambda rows: rows.replace(",n\n", ',"n"\n'), True),
        (lambda rows: rows + "a,-1,1,n\nb,inf,1,n\n", True),
        (lambda rows: rows + "a,,1,n\n", False),
        (lambda rows: rows + "\n#,,,\na,1,1\n", False),
        (lambda rows: rows + 'a,"1,5",1,n\n', None),
        (lambda rows: rows + "a,1,2,3,4\na,1,2\n", None),
    ],
)
def test_the_quick_reader_agrees_with_the_careful_one(load, monkeypatch, change, quick):
    rng, taken, read = np.random.default_rng(0), [], clean_tables.read
    content = change(
        "day,bid,size,note\n" + "".join(f"{'aAb'[i % 3]},{rng.random()!r},{i % 7},n\n" for i in range(900))
    )

    def outcome():
        try:
            traces = load(content, episode="day", skip_invalid=True)
        except ValueError as error:
            return str(error)
        return items(traces), traces.notes

    careful = outcome()
    monkeypatch.setattr(text, "_QUICK_FROM", 16_000)
    monkeypatch.setattr(clean_tables, "read", lambda *given: taken.append(read(*given)) or taken[-1])
    assert outcome() == careful
    assert (taken[0] is not None, isinstance(careful, str)) == (bool(quick), quick is None)


def test_a_short_last_window_is_marked_where_it_is_the_worst(okp, monkeypatch):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    Path("log.csv").write_text("value,weight\n9,1\n9,1\n1,1\n")
    command = ("compare", "--traces", "log.csv", "--capacity", 2, "--window", 2, "--policy", "constant:price=5")
    assert ["†" in okp(*command, *flag).stdout for flag in ((), ("--whole-windows",))] == [True, False]


def test_a_frame_stays_the_users_own_after_loading():
    frame = pd.DataFrame({"value": [3.0, 4.0], "weight": [1.0, 2.0]})
    traces = okp_gym.load_traces(frame, 9, window=1)
    frame.iloc[0, 0] = 99.0
    assert [one.values[0] for one in traces] == [3, 4]


@pytest.mark.parametrize(
    ("rows", "doubted"),
    [
        ("a,5,1 b,6,2 ,11,3", 4),
        ("a,5,1 b,6,2 All,11,3 Mean,5.5,1.5", 4),
        ("a,5,1 b,6,2 Subtotal,11,3 c,7,1 Subtotal,7,1 Total,18,4", 4),
        ("Total,11,3 a,5,1 b,6,2", 2),
        ("a,5,1 b,6,2 c,11,4", None),
        ("a,5,1 b,5,1 c,10,2", None),
    ],
)
def test_a_total_that_stays_an_item_gets_a_note(load, rows, doubted):
    notes = load("\n".join(["name,value,weight", *rows.split()])).notes
    assert [int(note.split()[1]) for note in notes if "sum of" in note] == ([doubted] if doubted else [])


def test_a_label_that_stands_once_for_many_rows_is_named_as_a_cause(load):
    with pytest.raises(ValueError, match=r"row 3.*fill it down"):
        load("episode,value,weight\nMon,5,1\n,6,2\nTue,7,1\n")


@pytest.mark.parametrize(
    "damaged",
    [b"Ann\xe9e", *(form.replace("x", "Année").encode() for form in ("**x**", "<b>x</b>", "\x1b[1mx", "x\0"))],
)
def test_a_damaged_label_does_not_split_its_episode(load, damaged):
    text = b"episode,value,weight\n" + damaged + ",5,1\nAnnée,6,2\nÉté,7,1\n".encode()
    assert [len(one) for one in load(text)] == [2, 1]
