"""Conditions and formulas: what they give, in every format, and what they refuse."""

import io
import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.io
from files import noted, saved, zipped
from hypothesis import given, settings
from hypothesis import strategies as st

from okp_gym import load_traces
from okp_gym.readers.formulas.arithmetic import Arithmetic
from train.inputs.data_options import DataOptions
from train.sweep.grid import read_grid

LOG = """value,state,code,rate,paid,day,stay,mem,id
1,DONE,007,10,true,2025-03-01 09:00,00:30:00,500M,9007199254740992
2,CANCELLED by 5,7,,false,2025-03-02 00:00,02:00:00,4G,9007199254740993
3,,7.0,0,TRUE,2025-03-02 18:00,1-00:00:00,16G,5
4,DONE,12,2.5,False,,00:00:00,1G,6
"""
FRAME = pd.DataFrame({"kind": [1, 2, 1], "rate": [10.5, 99.0, 3.0], "nights": [2, 1, 4]})
CHOICE = {"where": "kind == 1", "value": "rate * nights", "weight": "nights + 1"}


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("state == 'DONE'", [1, 4]),
        ('state != "DONE"', [2, 3]),
        ("state == ''", [3]),
        ("'CANCELLED' not in state", [1, 3, 4]),
        ("state in ('DONE', '') AND value > 1", [3, 4]),
        ("code == 7", [1, 2, 3]),
        ("code == '007'", [1]),
        ("code not in [7, 8]", [4]),
        ("rate != 0", [1, 4]),
        ("not rate > 5", [3, 4]),
        ("rate > 5 or value == 2", [1, 2]),
        ("rate > 5 or rate == ''", [1, 2]),
        ("value = 1 | value = 3 & rate = 0", [1, 3]),
        ("1 < value <= 3", [2, 3]),
        ("paid", [1, 3]),
        ("paid == 0", [2, 4]),
        ("paid == False", [2, 4]),
        ("day >= '2025-03-02'", [2, 3]),
        ("'1 March 2025' <= day < '2025-03-02T01:00+01:00'", [1]),
        ("day == '2025-03-02'", [2]),
        ("day + stay > '2025-03-02 01:00'", [2, 3]),
        ("stay > '1h'", [2, 3]),
        ("stay == '30m'", [1]),
        ("stay > 0", [1, 2, 3]),
        ("mem >= '4096M'", [2, 3]),
        ("mem == '1024M'", [4]),
        ("id == 9007199254740993", [2]),
    ],
)
def test_conditions(load, where, kept):
    for content in (LOG, pd.read_csv(io.StringIO(LOG), dtype=str).to_json(orient="records")):
        assert load(content, item_weight=1, where=where)[0].values.tolist() == kept


@pytest.mark.parametrize(
    ("where", "note"),
    [
        ("rate >= 0", "1 of the others, such as row 3, lack a value"),
        ("state != 'done'", "holds 'DONE', which 'done' does not match"),
        ("state != 'DUNE'", "has 'DUNE' in column 'state', which holds 'DONE'"),
        ("day <= '2025-03-02'", "means the midnight"),
    ],
)
def test_what_may_surprise_gets_a_note(load, where, note):
    assert noted(load(LOG, item_weight=1, where=where), note)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("state == DONE", "no column is named 'DONE'.*quotes"),
        ("state > 1", "holds text"),
        ("state < 'M'", "holds text"),
        ("day > 2025-03-01", "Put a date in quotes"),
        ("day > 5", "between a date and a number"),
        ("day > '03/04/2025'", "ambiguous"),
        ("rate > '2025-03-01'", "between a number and a date"),
        ("rate > '4G'", "column of sizes"),
        ("value", "true or false"),
        ("value == 1 or 2", "true or false"),
        ("value > 9", "0 of the 4 row"),
        ("value >", "ends too soon"),
        ("rate is None", "== ''"),
        ("1 == 1", "names no column"),
    ],
)
def test_mistaken_conditions(load, where, message):
    with pytest.raises(ValueError, match=message):
        load(LOG, item_weight=1, where=where)


def test_rows_that_are_left_out_are_no_errors(load):
    text = "kind,price,weight,start\nA,€5,1,2025-03-01\nB,$6,oops,soon\nB,?,-1,2025-03-01T00:00Z\n"
    assert load(text, where="kind == 'A' and price > 1", arrival="start", duration="1h")[0].values.tolist() == [5]
    assert load(text, where="weight > 0 and kind == 'A'")[0].values.tolist() == [5]


def test_rows_that_are_left_out_still_show_how_the_file_is_spelt(load):
    text = "kind;value;weight;day\nA;1.250;1;01/02/2025\nB;2,5;1;13/02/2025\n"
    (jobs,) = load(text, where="kind == 'A'", arrival="day", duration="1h")
    assert (jobs.values[0], jobs.arrivals[0]) == (1250, pd.Timestamp("2025-02-01").timestamp())


def test_a_cell_that_cannot_be_judged_is_an_error_or_is_counted(load):
    text = "value,weight,gone\n1,1,0\n2,1,O\n3,1,0\n"
    with pytest.raises(ValueError, match=r"row 3, column 'gone'.*cannot judge 'O'"):
        load(text, where="gone == 0")
    assert noted(load(text, where="gone == 0", skip_invalid=True), "Skipped 1")


@pytest.mark.parametrize(
    ("row", "fault"), [("2,", "blank"), ("2,x", "not a number"), ("2,0", "infinite"), ("-2,1", "negative")]
)
def test_a_formula_that_fails_names_its_row_and_its_cells(load, row, fault):
    with pytest.raises(ValueError, match=rf"row 3, formula 'a / b': the value is {fault} \(a is '-?2', b is"):
        load(f"a,b\n1,1\n{row}\n", value="a / b", item_weight=1)


def test_a_columns_own_name_wins(load):
    text = "a,b,a-b,2h,t,is paid\n5,1,70,3,0,1\n5,1,80,3,0,0\n"
    (jobs,) = load(text, value="a-b", weight="a - b", arrival="t", duration="2h", where="is paid")
    assert (jobs.values.tolist(), jobs.weights.tolist(), jobs.durations.tolist()) == ([70], [4], [3])
    assert load(",a,b\n9,1,2\n", value="(a + b)", item_weight=1)[0].values.tolist() == [3]


NUMBERS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda parts: st.one_of(
        st.tuples(parts, st.sampled_from(["+", "-", "*", "/", "//", "%", "**"]), parts).map(" ".join),
        parts.map("({})".format),
        parts.map("-{}".format),
    ),
    max_leaves=6,
)


@settings(max_examples=150)
@given(NUMBERS)
def test_arithmetic_is_pythons(formula):
    formula = f"({formula}) * a + 1000"
    try:
        expected = eval(formula.replace("2", "2.0"), {"a": 3.0, "b": 7.0})
    except ArithmeticError:
        return
    if isinstance(expected, float) and 0 < expected < 1e200:
        traces = load_traces(pd.DataFrame({"a": [3], "b": [7]}), 1, value=formula, item_weight=1)
        assert math.isclose(traces[0].values[0], expected)


@pytest.mark.parametrize(
    ("options", "start", "stay"),
    [
        ({"arrival": "day + time", "duration": "nights + extra_days"}, 9, 72),
        ({"arrival": "day", "duration": "out - day"}, 0, 48),
        ({"arrival": "day", "departure": "day + nights"}, 0, 48),
        ({"arrival": "day + '15h'", "departure": "out + '11h'"}, 15, 44),
        ({"arrival": "day", "duration": "minutes / 60", "duration_unit": "hours"}, 0, 1.5),
        ({"arrival": "day", "duration": "nights * '12h'"}, 0, 24),
        ({"arrival": "unix", "departure": "unix + '1h'"}, 0, 1),
    ],
)
def test_formulas_of_times(load, options, start, stay):
    text = "day,time,out,nights,extra_days,minutes,unix,value,weight\n20250301,09:00,2025-03-03,2,1,90,1740787200,1,1\n"
    (jobs,) = load(text, **options)
    assert (jobs.arrivals[0], jobs.durations[0]) == (1740787200 + start * 3600, stay * 3600)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": "60 * minutes"}, "--duration-unit"),
        ({"departure": "day + value"}, "Give the number a unit"),
        ({"duration": "(out - day) / 3600", "duration_unit": "hours"}, "has its unit"),
        ({"duration": "day + minutes"}, "is a date"),
        ({"duration": "never - day"}, "not a length"),
        ({"duration": "3M"}, "months"),
    ],
)
def test_a_formula_never_guesses_a_unit_of_time(load, options, message):
    with pytest.raises(ValueError, match=message):
        load("day,out,never,minutes,value,weight\n2025-03-01,2025-03-03,9999-12-31,90,1,1\n", arrival="day", **options)


@pytest.mark.parametrize(
    "formula",
    [
        *("__import__('os').mkdir('made')", "open('made', 'w')", "rate.__class__", "rate[0]", "lambda: rate"),
        *("[rate for rate in rate]", "rate if rate else 1", "f'{rate}'", "rate; rate", "@rate", "'a' * rate"),
        *("(" * 900 + "rate" + ")" * 900, "-" * 1900 + "rate", "rate" + "+1" * 900, "rate" + "+rate" * 10**6),
        "rate" + "**9" * 300,
        "1<(" * 12 + "rate" + ")<2" * 12,
    ],
    ids=range(17),
)
@pytest.mark.parametrize("option", ["value", "where"])
def test_nothing_else_is_run(tmp_path, monkeypatch, option, formula):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"^.{20,700}$"):
        load_traces(FRAME, 9, **CHOICE | {option: formula})
    assert not list(tmp_path.iterdir())


ARRAYS = {name: FRAME[name].to_numpy() for name in FRAME}
FORMATS = {
    "a.csv": FRAME.to_csv(),
    "b.csv": FRAME.to_csv(sep=";", decimal=","),
    "a.xlsx": saved(FRAME.to_excel),
    "a.parquet": saved(FRAME.to_parquet),
    "a.json": FRAME.to_json(orient="records"),
    "a.jsonl": FRAME.to_json(orient="records", lines=True),
    "a.zip": zipped({"a.csv": FRAME.to_csv()}),
    "a.npz": saved(lambda file: np.savez(file, **ARRAYS)),
    "a.mat": saved(lambda file: scipy.io.savemat(file, ARRAYS)),
}


@pytest.mark.parametrize("name", [*FORMATS, "frame"])
def test_every_format(load, name):
    traces = load_traces(FRAME, 9, **CHOICE) if name == "frame" else load(FORMATS[name], name, **CHOICE)
    assert (traces[0].values.tolist(), traces[0].weights.tolist()) == ([21, 12], [3, 5])


@pytest.mark.parametrize(
    "content",
    [FRAME.to_csv(header=False, index=False), saved(lambda file: np.savez(file, jobs=FRAME.to_numpy()))],
    ids=["csv", "npz"],
)
def test_columns_by_number(load, content):
    assert load(content, where="`1` == 1", value="`2` * `3`", weight="3")[0].values.tolist() == [21, 12]


def test_a_workload(load):
    text = "; MaxProcs: 8\n; UnixStartTime: 0\n1 0 86400 100 4\n2 30 0 -1 2\n3 40 5 50 8\n"
    options = {"where": "run_time > 0", "arrival": "submit_time + wait_time", "value": "`4` * 2", "period": "day"}
    assert [(one.name[-2:], one.values[0]) for one in load(text, "a.swf", **options)] == [("01", 100), ("02", 200)]


def test_typed_columns():
    frame = pd.DataFrame(
        {
            "value": ["1", "2", "3"],
            "share": np.float32([0.1, 0.1, 0.2]),
            "gone": [False, True, False],
            "count": pd.array([1, None, 1], "Int64"),
            "kind": pd.Categorical(["a", None, "a"]),
            "day": pd.to_datetime(["2025-03-01 23:30"] * 3).tz_localize("America/New_York"),
        }
    )
    where = "share == 0.1 and not gone and count == 1 and kind == 'a' and day < '2025-03-02'"
    for table in (frame, frame.astype({"value": float})):
        traces = load_traces(table, 1, item_weight=1, where=where, timezone="America/New_York")
        assert traces[0].values.tolist() == [1]


def test_stored_descriptions_carry_formulas(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    options = {"traces": str(tmp_path / "a.csv"), "capacity": "1k", **CHOICE}
    table = ", ".join(f"{name} = {json.dumps(given)}" for name, given in options.items())
    (tmp_path / "sweep.toml").write_text(f'policies = ["zcl"]\nsources = [{{{table}}}]\n')
    recorded = json.loads(
        json.dumps(DataOptions(**options | {"traces": Path(options["traces"])}).recorded(), default=str)
    )
    sources = [
        gym.make("OnlineKnapsack-v0", source=options).unwrapped.source,
        read_grid(tmp_path / "sweep.toml")[0].data.source,
        DataOptions(**recorded).load().source,
    ]
    assert [(source[0].values.tolist(), source[0].capacity) for source in sources] == [([21, 12], 1000)] * 3


def test_m_is_minutes_where_a_length_is_expected(load):
    (jobs,) = load("t,d,value\n0,30m,1\n9,45m,2\n", item_weight=1, arrival="t", duration="d * 2", where="d > '40 min'")
    assert jobs.durations.tolist() == [5400]


@pytest.mark.slow
def test_a_resumed_run_reads_its_log_the_same_way(okp, short_search):
    rows = "".join(f"{row // 20},{row % 2},{row % 7 + 1},{row % 3 + 1}G\n" for row in range(200))
    Path("log.csv").write_text("episode,gone,rate,mem\n" + rows)
    data = ("--traces", "log.csv", "--where", "gone == 0", "--value", "rate * mem / '1G'", "--weight", "mem")
    first = okp("train", "agent", *data, "--capacity", "8G", "--select", "8:", "--steps", 64, "--out", "run")
    assert first.returncode == 0, first.stderr
    resumed = okp("train", "agent", "--resume", "--steps", 128, "--out", "run")
    assert resumed.returncode == 0, resumed.stderr
    assert "100 of the 200 row(s)" in resumed.stderr


def test_a_time_with_a_zone_meets_one_without_only_in_a_stated_zone(load):
    text = "a,b,value,weight\n2025-01-01T10:00Z,2025-01-01 12:00,1,1\n"
    with pytest.raises(ValueError, match="--timezone"):
        load(text, arrival="a", duration="b - a")
    assert load(text, arrival="a", duration="b - a", timezone="Europe/Berlin")[0].durations.tolist() == [3600]


def test_a_long_sum_before_a_long_list_is_worked_out_once(load, monkeypatch):
    calls, calculate = [], Arithmetic.calculate
    monkeypatch.setattr(Arithmetic, "calculate", lambda *given: calls.append(1) or calculate(*given))
    where = f"{'+'.join('a' * 50)} in ({','.join(map(str, range(100, 400)))})"
    assert len(load("a,value,weight\n1,1,1\n2,1,1\n3,1,1\n", where=where)[0]) == 2
    assert len(calls) == 49
