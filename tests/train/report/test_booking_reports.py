"""Reports and commands on stays booked ahead and on several resources."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import okp_gym
from baselines import ECT, ConstantPrice, PrimalDual
from okp_gym import Instance, Limits, Results, Traces, evaluate, plots
from okp_gym.evaluation.results.policy_results import Evidence
from train.learning import algorithms
from train.report.comparison import comparison_report

DAY = 86_400
NETWORK = """\
4
2
1 0 2
0 2 2
3
1 0 0 10
1 2 0 18
0 2 1 30
""" + "".join(f"{period} [ 1 0 0 ] 0.4 [ 1 2 0 ] 0.3 [ 0 2 1 ] 0.3\n" for period in range(4))
HOTEL = (
    *("--traces", "hotel.csv", "--value", "rate * nights", "--item-weight", 1, "--capacity", 4, "--period", "week"),
    *("--booked", "booked", "--arrival", "arrival", "--duration", "nights", "--duration-unit", "days"),
)
MACHINES = (
    *("--traces", "jobs.csv", "--value", "value", "--weight", "cpu", "--weight", "gpu", "--period", "day"),
    *("--capacity", 32, "--capacity", 4, "--arrival", "start", "--duration", "hours", "--duration-unit", "hours"),
)
SOURCES = {
    "hotel": HOTEL,
    "machines": MACHINES,
    "airline": ("--source", "airline:spokes=2,periods=30", "--episodes", 6),
    "file": ("--source", "airline:file=network.txt", "--episodes", 6),
}
ONE_KNAPSACK_WORDS = (
    "small-item",
    "paper&#39;s bound",
    "trivial",
    "No deterministic policy",
    "stretch of the knapsack",
)


@pytest.fixture
def logs(okp, monkeypatch, short_search):
    monkeypatch.setattr(algorithms, "ENVIRONMENTS", 16)
    monkeypatch.setattr("train.inputs.data._MOST_JOB_EPISODES", 10)
    rng = np.random.default_rng(0)
    count = 100
    monday = pd.Timestamp("2025-03-03")
    arrivals = monday + pd.to_timedelta(rng.integers(0, 28, count), "D")
    stays = {
        "arrival": arrivals,
        "booked": arrivals - pd.to_timedelta(rng.integers(0, 60, count), "D"),
        "nights": rng.integers(1, 4, count),
        "rate": rng.integers(40, 200, count),
    }
    pd.DataFrame(stays).to_csv("hotel.csv", index=False)
    jobs = {
        "start": monday + pd.to_timedelta(np.sort(rng.integers(0, 96, count)), "h"),
        "hours": rng.integers(1, 9, count),
        "cpu": rng.integers(1, 9, count),
        "gpu": rng.integers(0, 3, count),
        "value": rng.integers(5, 50, count),
    }
    pd.DataFrame(jobs).to_csv("jobs.csv", index=False)
    Path("network.txt").write_text(NETWORK)


def small_hotel():
    """Two rooms. At 50 a night the second guest is declined, and the fifth finds no room. The last pays nothing."""
    stays = Instance(
        values=[200, 60, 80, 300, 150, 0],
        weights=[1] * 6,
        capacity=2,
        booked=DAY * np.array([0, 0, 0, 29, 30, 30]),
        arrivals=DAY * np.array([30, 30, 30, 31, 30, 30]),
        durations=DAY * np.array([2, 2, 1, 2, 1, 1]),
    )
    return Traces([stays], time_unit=1.0)


def played(source, price=0.0, **more):
    return evaluate({"it": ConstantPrice(source.bounds, price)}, source, acceptance_maps=True, **more)


def texts(report, title):
    (table,) = [section.table for section in report.sections if section.title == title]
    return [table.header, *([cell.text for cell in row] for row in table.rows)]


def test_prices_by_lead_time_are_those_worked_out_by_hand():
    report = comparison_report(played(small_hotel(), 50 / DAY), "", {})
    assert texts(report, "Prices by lead time") == [
        ["policy", "under 2 days", "2 to 30 days", "30 days or more"],
        ["on offer", "1 at 150", "1 at 150", "3 at 68"],
        ["it", "0.0%", "100.0% at 150", "66.7% at 93.33"],
    ]
    assert texts(report, "What it turns away")[1:] == [
        ["under 2 days", "1", "0.0%", "0.0%", "100.0%", "–", "–"],
        ["2 to 30 days", "1", "100.0%", "0.0%", "0.0%", "150", "–"],
        ["30 days or more", "3", "66.7%", "33.3%", "0.0%", "93.33", "30"],
    ]
    assert texts(report, "The load")[1:] == [["asked for", "250.0%"], ["it", "100.0%"]]
    assert "declines 0.0% of those booked under 2 days ahead, and 33.3% of those booked 30 days" in report.findings[1]


@pytest.mark.parametrize(
    ("leads", "time_unit", "names"),
    [
        ([0, 0], 1.0, ["any"]),
        ([0] * 9 + [60], 60.0, ["under 1 hour", "1 hour or more"]),
        ([0.5, 24], 3600.0, ["under 30 minutes", "30 minutes to 1 day", "1 day or more"]),
        ([0.21, 48], None, ["under 0.2", "0.2 to 50", "50 or more"]),
    ],
)
def test_bands_have_round_edges_in_a_unit_that_reads_well(leads, time_unit, names):
    ones = np.ones(len(leads))
    stays = Instance(ones, ones, 20, arrivals=100 * ones, durations=ones, booked=100 - np.array(leads))
    results = played(Traces([stays], time_unit=time_unit))
    assert [band.name for band in results.lead_bands] == names
    assert results["it"].by_lead[0].sum() == len(leads)


def test_loads_are_by_resource_and_add_up_over_batches(monkeypatch):
    monkeypatch.setattr("okp_gym.evaluation.comparison._BATCH_EPISODES", 3)
    crowded = Instance([5, 5, 5], [[6, 1], [6, 0], [2, 1]], [10, 4])
    quiet = Instance([5], [[2, 2]], [10, 4])
    results = played(Traces([crowded, quiet], resources=["cpu", "gpu"]), episodes=4)
    assert texts(comparison_report(results, "", {}), "The load of each resource") == [
        ["policy", "cpu", "gpu"],
        ["asked for", "80.0%", "50.0%"],
        ["it", "50.0%", "50.0%"],
    ]


def test_loaded_results_give_the_same_report(tmp_path):
    results = played(small_hotel(), 50 / DAY)
    results.save(tmp_path)
    before = comparison_report(results, "", {})
    after = comparison_report(Results.load(tmp_path), "", {})
    assert after.findings == before.findings
    for title in ("Prices by lead time", "What it turns away", "The load"):
        assert texts(after, title) == texts(before, title)


def test_without_maps_a_report_has_neither_part():
    source = small_hotel()
    report = comparison_report(evaluate({"it": ConstantPrice(source.bounds, 0)}, source), "", {})
    assert [section.title for section in report.sections if section.table] == ["In the log's own units"]


@pytest.mark.parametrize(
    ("found", "words"), [(12.38, "hindsight earns 12.3 times as much"), (math.inf, "it earns nothing")]
)
def test_the_worst_case_gives_the_guarantee_its_cost_and_the_stress_test(found, words):
    """At one density the guarantee would be trivial by the theory of one knapsack."""
    source = Traces([Instance([1] * 4, [1] * 4, 4, arrivals=[0] * 4, durations=[1] * 4)])
    careful = PrimalDual(source.bounds, Limits(0.25, 1, grid=1))
    results = evaluate({"all": ConstantPrice(source.bounds, 0), "careful": careful}, source)
    assert "That guarantee costs nothing here" in comparison_report(results, "", {}).findings[3]
    results.policies["careful"] = replace(results["careful"], values=np.array([3.0]))
    results.policies["all"] = replace(results["all"], evidence=Evidence(worst_ratio=found, max_weight=0.25))
    report = comparison_report(results, "", {})
    ratio = f"{math.ceil(100 * careful.competitive_ratio) / 100:.2f}"
    assert f"never earns more than {ratio} times as much" in report.findings[3]
    assert "costs 25.0% of the earnings of all, which has none" in report.findings[3]
    assert report.findings[3].endswith(f"A stress test of all made up an episode in which {words}.")
    assert f"| {ratio} |" in report.table.markdown()


def test_a_request_that_takes_a_whole_resource_is_why_there_is_no_guarantee():
    results = played(Traces([Instance([5, 5], [[1, 4], [2, 1]], [10, 4])]))
    assert "One request can take a whole resource here" in comparison_report(results, "", {}).findings[3]


def test_a_flat_price_keeps_its_window_in_the_highest_load_and_has_no_pareto_bound():
    source = okp_gym.Airline(spokes=2, periods=60)
    results = evaluate({"ECT": ECT(source.bounds, 0.66)}, source, 10)
    assert not results["ECT"].violations.any()
    legend = plots.plot_tradeoff(results).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["ECT", "hollow: guarantee; filled: mean"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SOURCES)
def test_compare(okp, logs, name):
    select = ("--select", "2:") if "--traces" in SOURCES[name] else ()
    summary = json.loads(okp("compare", *SOURCES[name], *select, "--json").stdout)
    page = Path("runs/compare/report.html").read_text()
    assert {"Primal-dual", "Tuned curve, shielded"} <= set(summary["policies"])
    assert "never earns more than" in page and "That guarantee costs" in page and "learned" not in page
    assert not [word for word in ONE_KNAPSACK_WORDS if word in page]
    assert ("Prices by lead time" in page) == ("unit of weight" in page) == (name == "hotel")
    assert all(f"<button>{resource}</button>" in page for resource in summary["resources"])
    assert not {"loads", "by_lead", "asked_loads", "lead_bands"} & {*summary, *summary["policies"]["ZCL"]}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hotel", "machines", "file"])
def test_demo(okp, logs, name):
    assert okp("demo", *SOURCES[name], "--steps", 0, "--no-audit").returncode == 0
    results = Results.load("runs/demo")
    assert results["Searched rule, shielded"].guarantee == results["Primal-dual"].guarantee < math.inf
    assert results["Searched rule"].guarantee is None
    assert results["Price network under CTIF[0.66]"].claims.window_is_proven


def test_a_sweep_finds_an_airlines_file_beside_its_grid(okp, logs):
    Path("study").mkdir()
    for file in ("network.txt", "hotel.csv", "jobs.csv"):
        Path(file).rename(Path("study", file))
    Path("study/grid.toml").write_text("""
policies = ["curve:shield=true", "primal-dual", "rule"]
episodes = 2
[[sources]]
source = "airline:file=network.txt"
[[sources]]
traces = "hotel.csv"
value = "rate * nights"
item_weight = 1
capacity = 4
booked = "booked"
arrival = "arrival"
duration = "nights"
duration_unit = "days"
period = "week"
select = "2:"
[[sources]]
traces = "jobs.csv"
weight = ["cpu", "gpu"]
capacity = [32, 4]
arrival = "start"
duration = "hours"
duration_unit = "hours"
period = "day"
select = "2:"
""")
    swept = json.loads(okp("sweep", "study/grid.toml", "--workers", 1, "--json").stdout)
    assert (len(swept["cells"]), swept["failed"]) == (9, 0)
    assert swept["cells"][0]["source"] == "airline:file=network.txt"
    assert [cell["finite_weight_ratio"] is None for cell in swept["cells"]] == [False, False, True] * 3
    page = Path("runs/grid/report.html").read_text()
    assert not [word for word in ONE_KNAPSACK_WORDS if word in page]
