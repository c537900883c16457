"""One table of bids and one of bookings give the same episodes however they are saved, or a refusal that says why."""

import gzip
from pathlib import Path

import pandas as pd
import pytest
from files import noted, saved, zipped

import okp_gym as okp

INPUTS = Path(__file__).parent / "inputs"
BIDS = pd.DataFrame(
    {"day": ["Mon", "Mon", "Tue"], "name": ["Ames", "Björk", "Cole"], "bid": [1250.5, 90.25, 2400.0], "size": [4, 2, 6]}
)
BOOKINGS = pd.DataFrame(
    {
        "made": pd.to_datetime(["2025-03-13 16:00", "2025-03-14 11:30"]),
        "start": pd.to_datetime(["2025-03-23 09:00", "2025-03-24 14:00"]),
        "end": pd.to_datetime(["2025-03-23 13:00", "2025-03-26 14:30"]),
        "weight": [1, 2],
        "value": [40.5, 1290.25],
    }
)
TIMES = {"booked": "made", "arrival": "start", "departure": "end"}


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def aligned(frame, form, pad=str.rjust):
    cells = [
        [f"{cell:{form}}" if isinstance(cell, pd.Timestamp) else str(cell) for cell in row] for row in frame.values
    ]
    return "".join("".join(pad(cell, 30) for cell in row) + "\n" for row in [frame.columns, *cells])


WAYS = {
    "commas": csv,
    "with the index": pd.DataFrame.to_csv,
    "German": lambda frame: csv(frame, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("cp1252"),
    "American": lambda frame: csv(frame, date_format="%m/%d/%y %I:%M %p", lineterminator="\r\n").encode("utf-8-sig"),
    "Unicode text": lambda frame: csv(frame, sep="\t").encode("utf-16"),
    "all in quotes": lambda frame: csv(frame, quoting=1),
    "bars": lambda frame: csv(frame, sep="|"),
    "a report": lambda frame: f"Report\n\n{csv(frame)}Total: Web{',1' * (frame.shape[1] - 1)}\nTotal: All,2,2,2\n",
    "printed": lambda frame: frame.to_string(index=False),
    "aligned right": lambda frame: aligned(frame, "%Y/%m/%d %H:%M:%S"),
    "aligned left": lambda frame: aligned(frame, "%m/%d/%Y %I:%M %p", str.ljust),
    "aligned, with words": lambda frame: aligned(frame, "%b %d %Y %H:%M"),
    "aligned, in UTC": lambda frame: aligned(frame, "%Y-%m-%d %H:%M:%S +0000"),
    "JSON": lambda frame: frame.to_json(orient="records", date_format="iso"),
    "JSON Lines": lambda frame: frame.to_json(orient="records", date_format="iso", lines=True),
    "xlsx": lambda frame: saved(frame.to_excel),
    "Parquet": lambda frame: saved(frame.to_parquet),
    "gzip": lambda frame: gzip.compress(csv(frame).encode()),
    "zip": lambda frame: zipped({"table.csv": csv(frame)}),
}


@pytest.mark.parametrize("way", WAYS)
def test_bids(load, way):
    traces = load(WAYS[way](BIDS), "bids.txt", episode="day")
    assert list(traces) == [okp.Instance([1250.5, 90.25], [4, 2], 10), okp.Instance([2400], [6], 10)]


@pytest.mark.parametrize("way", WAYS)
def test_bookings(load, way):
    (stays,) = load(WAYS[way](BOOKINGS), "bookings.txt", **TIMES)
    assert (stays.values.tolist(), stays.weights.tolist()) == ([40.5, 1290.25], [1, 2])
    assert (stays.durations / 3600).tolist() == [4, 48.5]
    assert ((stays.arrivals - stays.booked) / 3600).tolist() == [233, 242.5]
    assert stays.arrivals[0] == BOOKINGS["start"][0].timestamp()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BIDS.assign(name="Van Dyke").to_string(index=False), "a space in it must be in quotes"),
        (BIDS.assign(name=["A", "", "C"]).to_string(index=False), "a cell is missing"),
        (saved(BIDS.to_pickle), "[Pp]ickle"),
    ],
)
def test_what_cannot_be_read_names_its_cause(load, content, cause):
    with pytest.raises(ValueError, match=cause):
        load(content, "bids.txt")


def test_aligned_dates_and_times():
    options = {"value": "Charge", "weight": "Cores", "arrival": "Start", "departure": "End", "capacity": 32}
    assert okp.load_traces(INPUTS / "aligned-times.txt", **options)[0].durations.tolist() == [300, 1800]


def test_a_date_and_a_time_under_their_own_headers_stay_apart(load):
    text = "day time hours value weight\n2025-01-13 07:00 1 5 1\n"
    assert load(text, arrival="day + time", duration="hours")[0].arrivals[0] % 86400 == 7 * 3600


@pytest.mark.parametrize(
    "text", [(INPUTS / "vectors-in-rows.txt").read_text(), "4\n10\n8 5 4 9\n6 4 3 7\n", "8 5 4\n6 4 3\n9\n"]
)
@pytest.mark.parametrize("name", ["vectors.txt", "vectors.csv"])
def test_an_unknown_layout_is_called_so_beside_those_that_are_read(load, text, name):
    with pytest.raises(ValueError, match=r"unknown|nor a known") as error:
        load(text, name, capacity=None)
    assert "Pisinger" in str(error.value)
    assert "expected" not in str(error.value)


OVERLAP = {"arrival": "start", "duration": "hours", "period": "week", "capacity": 4}


def test_rows_that_stand_in_two_files_are_kept_and_counted():
    traces = okp.load_traces(INPUTS / "overlap", **OVERLAP)
    assert traces[0].values.tolist() == [11, 25, 25, 40]
    (note,) = [note for note in traces.notes if "stand whole" in note]
    assert note.startswith("1 row(s)") and "first.csv" in note and "second.csv" in note


@pytest.mark.parametrize("way", ["commas", "with the index", "bars", "JSON", "xlsx", "Parquet", "large"])
@pytest.mark.parametrize("same_ids", [False, True])
def test_only_whole_rows_count_as_repeats(tmp_path, way, same_ids):
    count = 40_000 if way == "large" else 3
    log = pd.DataFrame({"id": range(count), "start": "2025-06-03 08:00", "hours": 4, "value": 25, "weight": 1})
    for name, part in {"a.txt": log, "b.txt": log[:2].assign(id=log["id"][:2] + (not same_ids) * count)}.items():
        if name == "b.txt":
            part = part[part.columns[::-1]].set_axis([7, 8]).astype({"id": float})
        content = WAYS.get(way, csv)(part)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    traces = okp.load_traces(tmp_path, **OVERLAP)
    assert len(traces[0]) == count + 2
    assert (noted(traces, "2 row(s) stand whole"), noted(traces, "stand whole")) == (same_ids, same_ids)
