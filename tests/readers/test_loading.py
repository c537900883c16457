import gzip
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from files import items, saved, workbook
from hypothesis import given, settings
from hypothesis import strategies as st

import okp_gym as okp
from okp_gym.readers import limits

VALUES, WEIGHTS = [1234.5, 20.0, 7.25], [0.5, 3.0, 1.25]
FRAME = pd.DataFrame({"value": VALUES, "weight": WEIGHTS})
CSV = "value,weight\n1234.5,0.5\n20,3\n7.25,1.25\n"


FORMS = {
    "clean.csv": CSV,
    "tabs.tsv": CSV.replace(",", "\t"),
    "packed.csv.gz": gzip.compress(CSV.encode()),
    "marked.csv": CSV.encode("utf-8-sig"),
    "utf16.txt": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "unmarked.csv": CSV.encode("utf-16-be"),
    "stray.csv": CSV.replace("\n", ",note\n").replace("3,note", "3,no\0te"),
    "mac.csv": CSV.replace("\n", "\r"),
    "german.csv": "Größen\n\nKunde;Bid (€);SIZE\nMüller;1.234,50 €;0,5\nÖz;20 €;3\n;;\nÄ;7,25 €;1,25\n".encode(
        "cp1252"
    ),
    "french.csv": "sep=;\nprice;size\n1\u202f234,5;0,5\n20;3\n7,25;1,25\n",
    "american.csv": 'Bids, sizes\nid, Profit , Weight\n1, "$1,234.50" , .5\n2, $20, 3.\n'
    '3, $7.25, 1.25\nTotal,"1,261.75",4.75',
    "notes.csv": 'value,weight,note,\n1234.5,0.5,"two\nlines",\n# checked\n20,3\n'
    'value,weight,note,\n7.25,1.25,"a ""b""",\n',
    "spaces.txt": "value   weight\n 1234.5  0.5\n20 3\n7.25 1.25\n",
    "savetxt.txt": "# value weight other\n1234.5 0.5 9\n20 3 9 \n7.25 1.25 9\n",
    "commented.txt": "# count capacity\n# value weight\n3 10\n1234.5 0.5\n20 3\n7.25 1.25\n",
    "one_line": "3 10\r\n1234.5 0.5\r\n20 3\r\n7.25 1.25\r\n1 0 1\r\n",
    "two_lines.kp": "\n3\n10\n\n1234.5\t0.5\n20 3\n7.25 1.25",
    "with_ids.in": "3\n0 1234.5 0.5\n1 20 3\n2 7.25 1.25\n10\n",
    "book.xlsx": workbook(
        About=[["Bids"]],
        Data=[["Q3"], [], [None, "Bid", "Size"], [None, "1,234.50", 0.5], [None, 20, 3], [], [None, 7.25, 1.25]],
    ),
    "table.parquet": saved(FRAME.to_parquet),
    "arrays.npz": saved(lambda file: np.savez_compressed(file, values=VALUES, weights=np.float32(WEIGHTS))),
    "vectors.mat": saved(
        lambda file: scipy.io.savemat(file, {"value": VALUES, "weight": WEIGHTS}, do_compression=True)
    ),
    "misnamed.csv": saved(FRAME.to_parquet),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_items(load, name):
    assert items(load(FORMS[name], name)) == [(VALUES, WEIGHTS)]


@pytest.mark.parametrize("name", ["one_line", "two_lines.kp", "with_ids.in"])
def test_a_text_layout_states_its_capacity(load, name):
    assert load(FORMS[name], name, capacity=None)[0].capacity == 10


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(1, 10**10), st.integers(1, 10**6)), min_size=1, max_size=6),
    st.sampled_from(
        [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", " "), ("\t", ".", "'"), ("|", ",", "")]
    ),
    st.sampled_from(["{}", " {} ", "${}", "{} €", "EUR {}"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.sampled_from(["", "Bids of 2024", "März"]),
)
def test_any_spelling_of_a_table_is_read_exactly(tmp_path_factory, cents, marks, dress, newline, encoding, title):
    separator, decimal, group = marks

    def spelt(number):
        text = dress.format(f"{number // 100:_}.{number % 100:02}".replace(".", decimal).replace("_", group))
        return f'"{text}"' if separator in text else text

    lines = [title, f"Value{separator}Weight", *(separator.join(map(spelt, row)) for row in cents)]
    (file := tmp_path_factory.mktemp("text") / "items.csv").write_bytes(newline.join(lines).encode(encoding))
    assert items(okp.load_traces(file, 10**4)) == [tuple([row[i] / 100 for row in cents] for i in (0, 1))]


@settings(max_examples=400)
@given(st.sampled_from(list(FORMS)), st.floats(0, 1), st.integers(0, 40), st.text('019.,;"-e \n\t\x00', max_size=6))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path_factory, name, place, lost, inserted):
    data = FORMS[name].encode() if isinstance(FORMS[name], str) else FORMS[name]
    cut = int(place * len(data))
    (file := tmp_path_factory.mktemp("damaged") / name).write_bytes(data[:cut] + inserted.encode() + data[cut + lost :])
    try:
        assert okp.solve(okp.load_traces(file, 10**9)[0]).value > 0
    except ValueError as error:
        assert name in str(error)


def test_a_folder_is_read_in_numeric_order(tmp_path):
    for number in (10, 2, 1):
        cells = {name: np.empty((1, 1), object) for name in ("jobvalueCell", "jobweightCell")}
        cells["jobvalueCell"][0, 0], cells["jobweightCell"][0, 0] = np.full((2, 1), number), np.full((2, 1), 0.05)
        scipy.io.savemat(tmp_path / f"jobvalue{number}.mat", cells)
    (tmp_path / "README.txt").write_text("About these")
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    traces = okp.load_traces(tmp_path)
    assert [(trace.values[0], trace.capacity) for trace in traces] == [(1, 1), (2, 1), (10, 1)]
    assert "README.txt" in traces.notes[0]


def test_a_long_table_splits_by_column_or_into_windows():
    frame = pd.DataFrame({"day": ["tue", "mon", "tue"], "bid": [1, 2, 3], "size": 0.5, "heat": [30, 20, 99]})
    by_day = okp.load_traces(frame, episode="Day", context="heat")
    assert [(trace.values.tolist(), trace.context.tolist()) for trace in by_day] == [([1, 3], [30]), ([2], [20])]
    assert [trace.values.tolist() for trace in okp.load_traces(frame, window=2)] == [[1, 2], [3]]


def test_single_precision_weights_still_fill_the_knapsack():
    frame = pd.DataFrame({"value": np.ones(10), "weight": np.full(10, 0.1, np.float32)})
    assert okp.solve(okp.load_traces(frame)[0]).value == 10


def test_saved_traces_come_back_whole(tmp_path):
    rng = np.random.default_rng(0)
    traces = okp.Traces([okp.Drifting(9).sample(rng), okp.Instance([50], [7], 20, context=[1.125, -2])], (0.5, 900))
    traces.save(tmp_path / "traces.csv")
    loaded = okp.load_traces(tmp_path / "traces.csv")
    assert (list(loaded), loaded.bounds, loaded.notes) == (list(traces), (0.5, 900), ())


@pytest.mark.parametrize(
    ("content", "message", "remedy", "values"),
    [
        ("value;weight\n1.234;2\n", r"row 2, column 'value'.*ambiguous.*--decimal", {"decimal": ","}, [1234]),
        ('value,weight\n"1,234",2\n', "ambiguous", {"decimal": "."}, [1234]),
        ("price,bid,size\n1,2,3\n", "'price' and 'bid' could each be.*--value", {"value": "bid"}, [2]),
        ("gain,load\n1,2\n", "columns are 'gain', 'load'.*--value.*--weight", {"value": "gain", "weight": "load"}, [1]),
        ("price (per kg),size\n1,2\n", "no column is plainly the value", {"value": "price (per kg)"}, [1]),
        ("5,2\n6,3\n", "no header", {"value": "2", "weight": "1"}, [2, 3]),
        ("value,weight\n€5,2\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [5]),
        (
            workbook(A=[["bid", "size"], [1, 1]], B=[["bid", "size"], [2, 1]]),
            "'A', 'B' with --sheet",
            {"sheet": "B"},
            [2],
        ),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(load, content, message, remedy, values):
    with pytest.raises(ValueError, match=message):
        load(content)
    assert load(content, **remedy)[0].values.tolist() == values


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ("", "blank"),
        ("-2", "negative"),
        ("(2)", "negative"),
        ("NaN", "NaN"),
        ("inf", "infinite"),
        ("n/a", "not a number"),
        ("1_0", "not a number"),
    ],
)
@pytest.mark.parametrize("column", ["value", "weight"])
def test_an_invalid_row_is_located_or_skipped_and_counted(load, cell, fault, column):
    text = "Title\nvalue,weight\n1,1\n\n" + (f"{cell},1" if column == "value" else f"1,{cell}") + "\n3,1\n"
    with pytest.raises(
        ValueError, match=rf"items.csv, row 5, column '{column}': the {column} is {fault}.*--skip-invalid"
    ):
        load(text)
    traces = load(text, skip_invalid=True)
    assert traces[0].values.tolist() == [1, 3]
    assert f"Skipped 1 invalid row(s): 1 with {column} {fault}." in traces.notes


@pytest.mark.parametrize("row", ["#N/A,#N/A", "#DIV/0!,#NAME?", "#####,#####", "#12,"])
def test_a_row_of_spreadsheet_errors_is_no_comment(load, row):
    text = f"value,weight\n1,1\n{row}\n# a comment\n3,1\n"
    with pytest.raises(ValueError, match="row 3, column 'value': the value is not a number"):
        load(text)
    assert "Skipped 1 invalid row(s): 1 with value not a number." in load(text, skip_invalid=True).notes


def test_a_missing_capacity_is_assumed_only_for_shares_and_inferences_are_announced(load, caplog):
    with pytest.raises(ValueError, match="--capacity"):
        load(CSV, capacity=None)
    with pytest.raises(ValueError, match="no item fits"):
        load(CSV, capacity=0.1, bounds=(1, 5000))
    assert load("value,weight\n1,0.5\n", capacity=None)[0].capacity == 1
    assert "capacity is taken to be 1" in caplog.text
    assert "bounds (2, 2) were inferred" in caplog.text
    assert load("value,weight,capacity\n4,2,8\n900,9,\n", capacity=None).bounds == (2, 2)


def npz_declaring(shape):
    header = saved(
        lambda file: np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
    )

    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("value.npy", header)
            archive.writestr("weight.npy", header)

    return saved(write)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("value,weight\n", "holds no items"),
        ("value,weight\n1,5,2\n", "row 2: there are more cells"),
        ('value,weight,note\n1,2,"open\n3,4,x\n', "row 2: a quotation mark"),
        ("value;weight\n1.5;1\n2,5;1\n", "another decimal mark"),
        ("value,weight\n$1,1\n€2,1\n", "mixes currencies"),
        ("id value weight note\n1 2 3\n", "row 2: a cell is missing"),
        ("3 10\n1 1\n2 2\n", "count is 3, but 2 items"),
        ("1 10\n1 1\n2 2\n", "row 3: the count is 1, but more follows"),
        ("999999999999 10\n1 1\n", "past the limit"),
        (npz_declaring((10**12,)), "past the limit"),
        (npz_declaring((10**7,)), "declares more data"),
        (pickle.dumps(FRAME), "Pickles are never read"),
        (saved(lambda file: np.savez(file, value=np.array([{}]), weight=[1])), "pickles are never read"),
        (saved(lambda file: np.savez(file, value=[1, 2], weight=[1])), "2 entries"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_says_why(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content, "items.txt")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"1,1\n" * 10**6),
        saved(lambda file: np.savez_compressed(file, value=np.ones(10**6), weight=np.ones(10**6))),
        saved(
            lambda file: scipy.io.savemat(file, dict.fromkeys(("value", "weight"), np.ones(10**6)), do_compression=True)
        ),
        saved(
            lambda file: pd.DataFrame({"value": np.ones(10**6), "weight": 1.0}).to_parquet(
                file, compression="zstd", use_dictionary=False
            )
        ),
    ],
    ids=["gzip", "zip", "mat", "parquet"],
)
def test_a_file_that_swells_is_refused(load, content, monkeypatch):
    monkeypatch.setattr(limits, "ALLOWANCE", 10**6)
    with pytest.raises(ValueError, match="swells"):
        load(content)
