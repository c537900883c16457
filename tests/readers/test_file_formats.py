"""JSON, zip archives, sizes with units, separators, and the formats that are refused by name."""

import bz2
import gzip
import json
import lzma
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from files import items, noted, saved, workbook, zipped

from okp_gym import load_traces
from okp_gym.readers import limits

RECORDS = [{"value": 9, "weight": 6}, {"weight": 4.5, "value": 5, "tags": [{"a": 1}]}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
CSV = "value,weight\n9,6\n5,4.5\n"
FORMS = {
    "pretty.json": json.dumps(RECORDS, indent=2),
    "misnamed.txt": json.dumps(RECORDS).encode("utf-16"),
    "lines.ndjson": LINES.replace("\n", "\r\n\r\n"),
    "lines.jsonl.gz": gzip.compress(LINES.encode()),
    "wrapped.json": json.dumps({"meta": {"n": 2}, "errors": [{"code": 1}], "data": {"items": RECORDS}}),
    "columns.json": json.dumps({"value": [9, 5], "weight": [6, 4.5]}),
    "text.json": json.dumps([{"value": "$9", "weight": "6"}, {"value": "$5", "weight": "4.5"}]),
    "table.zip": zipped({"log/a.csv": CSV, "README.txt": "About", "__MACOSX/log/._a.csv": "x", "log/meta.json": "{}"}),
    "json.zip": zipped({"a.jsonl": LINES}),
    "gzip.zip": zipped({"a.csv.gz": gzip.compress(CSV.encode())}),
    "book.zip": zipped({"a.xlsx": workbook(A=[["value", "weight"], [9, 6], [5, 4.5]])}),
    "aligned.txt": "name   value weight\n------ ----- ------\na b        9      6\n           5    4.5\n",
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_items(load, name):
    assert items(load(FORMS[name], name)) == [([9, 5], [6, 4.5])]


def test_fields_may_be_nested_or_come_late_and_labels_stay_as_written(load):
    text = '{"day": 2024.1, "use": {"cpu": 2}, "at": 0}\n' * 2000
    text += '{"day": 2024.10, "use": {"cpu": 3}, "at": 1, "end": 5}\n'
    traces = load(text, episode="day", weight="use.cpu", value="use.cpu * 2", arrival="at", departure="end")
    assert [(len(one), one.values[0], one.durations[0]) for one in traces] == [(2000, 4, 5), (1, 6, 4)]


def test_records_are_read_across_the_edges_of_the_window(load, monkeypatch):
    monkeypatch.setattr(limits, "MOST_RECORD_CHARACTERS", 64)
    records = [{"value": number, "weight": 1} for number in range(1, 200)]
    for text in (json.dumps(records), json.dumps({"jobs": records}, indent=1)):
        assert load(text)[0].values.tolist() == list(range(1, 200))


def test_json_in_a_folder_is_data_only_if_nothing_else_is(tmp_path):
    (tmp_path / "a.json").write_text(LINES)
    assert len(load_traces(tmp_path, 9)) == 1
    (tmp_path / "b.csv").write_text(CSV)
    assert noted(load_traces(tmp_path, 9), "a.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES + '{"value": 1, "wei', "line 3: the JSON is damaged"),
        (json.dumps(RECORDS)[:-1], "damaged or cut short"),
        (json.dumps(RECORDS) * 2, "more follows"),
        (LINES + '{"value": null, "weight": 1}', "record 3, column 'value': the value is blank"),
        (LINES + '{"value": true, "weight": 1}', "record 3.*not a number"),
        ("[[1, 2], [3, 4]]", "entry 1 is no record"),
        ("[]", "no items"),
        ('[{"a":' * 100_000, "nested too deeply"),
        (json.dumps({"a": RECORDS, "b": RECORDS}), "several lists of records: 'a', 'b'"),
        (json.dumps([{str(number): 1} for number in range(10_001)]), "different fields"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), r"2 files \(a.csv, b.csv\)"),
        (zipped({}), "holds no table"),
        (zipped({"a.zip": zipped({"a.csv": CSV})}), "within another"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unusual way"),
        (zipped({"a.csv": CSV + "x,1\n"}), "file 'a.csv', row 4"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (bz2.compress(CSV.encode()), "bzip2"),
        (lzma.compress(CSV.encode()), "xz"),
        (saved(pd.DataFrame(RECORDS).to_feather), "Feather"),
        (saved(lambda file: np.save(file, [1])), "numpy.savez"),
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        ('<?xml version="1.0"?>\n<jobs/>', "XML"),
        ("<!DOCTYPE html>\n<html>", "HTML"),
        ("JobId=1 UserId=a Name=b\n", "sacct --parsable2"),
        ("2025-03-03 10:00 job=1 cpus=4 end=5\n", "key=value"),
        ("// exported\n" + LINES, "JSON under a comment"),
    ],
    ids=range(26),
)
def test_what_is_not_read_is_named(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content, "items.json")


@pytest.mark.parametrize("skip_invalid", [False, True])
def test_skipping_is_not_advised_where_every_row_is_invalid(load, skip_invalid):
    with pytest.raises(ValueError, match=r"row 2.*not a number") as error:
        load("value,weight\na,1\nb,1\n", skip_invalid=skip_invalid)
    assert "--skip-invalid" not in str(error.value)


@pytest.mark.parametrize(("separator", "mark"), [(":", ":"), ("^", "^"), ("tab", "\t"), ("\\t", "\t"), ("¦", "¦")])
def test_a_stated_separator(load, separator, mark):
    text = f'"a,1" {mark}9{mark}6\nb,2{mark}5{mark}4\n'
    assert items(load(text, separator=separator, value="2", weight="3")) == [([9, 5], [6, 4])]


@pytest.mark.parametrize(
    ("header", "weights", "capacity", "shares"),
    [
        ("mem", "512M 1.5G 0n 1048576K", "2G", [0.25, 0.75, 0, 0.5]),
        ("mem", "512mb 1gb", "2GB", [0.25, 0.5]),
        ("mem", "512m 1g", "2g", [0.25, 0.5]),
        ("mem", "512m 256m", "1G", [0.5, 0.25]),
        ("mem", "512Mi 500M 134217728", "1Gi", [0.5, 5e8 / 2**30, 0.125]),
        ("mem", "1,5G 512M", "2GiB", [0.75, 0.25]),
        ("mem", "1073741824", "4G", [0.25]),
        ("mem_mb", "1024", "4G", [0.25]),
        ("Memory (GiB)", "1", "4096Mi", [0.25]),
        ("cpu", "500m 2", "4000m", [0.125, 0.5]),
        ("tokens", "1.5k 500", "10k", [0.15, 0.05]),
    ],
)
def test_sizes(load, header, weights, capacity, shares):
    text = f"value;{header}\n" + "".join(f"1;{weight}\n" for weight in weights.split())
    (one,) = load(text, weight=header, capacity=capacity)
    assert (one.weights / one.capacity).tolist() == shares


@pytest.mark.parametrize(
    ("weights", "capacity", "message"),
    [
        ("4000 16000", "64G", "as a number in that unit"),
        ("4G 16G", 64, "a unit too"),
        ("4000 16G", "64G", "row 2.*has no unit"),
        ("4G 2kg", "64G", "row 3.*not a number"),
        ("4G", "lots", "a size such as 64G"),
        ("4G", "0G", "positive"),
    ],
)
def test_sizes_that_do_not_go_together(load, weights, capacity, message):
    with pytest.raises(ValueError, match=message):
        load("value,weight\n" + "".join(f"1,{weight}\n" for weight in weights.split()), capacity=capacity)


def test_too_many_records_are_refused(load, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ITEMS", 3)
    for text in (LINES * 2, json.dumps({"value": [1] * 4, "weight": [1] * 4})):
        with pytest.raises(ValueError, match="past the limit"):
            load(text)


UNDER_A_CAP = """
import resource, sys
import pandas, okp_gym
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 700 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        okp_gym.load_traces(path, 1)
    except ValueError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_limits_hold_under_a_cap_on_memory(tmp_path):
    megabyte = gzip.compress(b"{}," * 350_000)
    files = {
        "swells.json.gz": gzip.compress(b"[") + megabyte * 2000,
        "swells.zip": zipped({"a.json.gz": megabyte * 2000}),
        "declares.zip": zipped({"a.csv": bytes(130 * 2**20)}),
        "many-fields.json.gz": b"".join(
            gzip.compress(b'{"%d": [' % number) + megabyte + gzip.compress(b"{}]}\n") for number in range(40)
        ),
        "one-record.json.gz": gzip.compress(b'[{"value": [') + megabyte * 100,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    ran = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *files], cwd=tmp_path, capture_output=True, text=True)
    refusals = [re.search("past the limit|no column is", line) is not None for line in ran.stdout.splitlines()]
    assert refusals == [True] * len(files), ran.stdout + ran.stderr


def test_one_object_of_lists_is_a_table_of_columns(load):
    text = json.dumps({"episode": [1, 2, 2], "rate": [1, 2, 3], "weight": 2, "gone": [0, 0, 1], "capacity": 7})
    traces = load(text, value="rate * weight", where="not gone", capacity=None)
    assert (items(traces), traces[0].capacity) == ([([2], [2]), ([4], [2])], 7)
    with pytest.raises(ValueError, match="orient='records'"):
        load(pd.DataFrame(RECORDS[:1]).to_json())


def test_an_unknown_separator_is_asked_for(load):
    with pytest.raises(ValueError, match="--separator"):
        load("value:weight\n1:2\n")
