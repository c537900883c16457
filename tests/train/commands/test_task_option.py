"""`okp tasks`, and `--task` in the other commands."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import okp_gym
from baselines import ZCL, ConstantPrice, Pacing, load_predictor, reference_agent, tuned_price
from baselines.learned.agent_file import AgentFile
from train.inputs.data import fingerprints

POWER_LAW = "okp/PowerLaw-v0"


@pytest.fixture
def no_data(tmp_path, monkeypatch):
    monkeypatch.setenv("OKP_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("okp_gym.suite.downloads.sleep", lambda _: None)
    for task in okp_gym.tasks.values():
        for read in ("train", "test", "_whole"):
            monkeypatch.delitem(vars(task), read, raising=False)
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


def test_the_list_downloads_nothing_and_says_where_each_tasks_data_stands(okp, no_data):
    (no_data / "H1.csv").write_text("not the hotel")
    states = {row["id"]: row["data"] for row in json.loads(okp("tasks", "--json").stdout)["tasks"]}
    assert list(states) == list(okp_gym.tasks)
    assert [states[f"okp/{name}-v0"] for name in ("Drifting", "Cloud10", "Hotel")] == [
        *("generated", "to download", "a file differs")
    ]
    assert all(id in okp("tasks").stdout for id in okp_gym.tasks)
    assert not Path("cache").exists()


def test_a_failed_download_names_each_address_once(okp, no_data):
    ran = okp("tasks", "--download")
    assert ran.returncode == 2
    assert [ran.stderr.count(name) for name in ("adamlechowicz/", "Azure/", "tidytuesday/", "Steve-Shao/")] == [1] * 4
    assert okp("tasks", "--download", POWER_LAW).returncode == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--task", "Cloud10"], "Did you mean 'okp/Cloud10-v0'"),
        (["--task", POWER_LAW, "--length", "exact"], "takes no --length"),
        (["--task", POWER_LAW, "--source", "cloud"], "takes no --source"),
        (["--task", POWER_LAW, "--shuffle"], "takes no --shuffle"),
        (["--source", POWER_LAW], "give --task"),
        (["--policy", "reference"], "needs --task"),
        (["--task", "okp/Cloud10-v0"], "OKP_DATA"),
    ],
)
def test_mistakes_are_named(okp, no_data, options, message):
    ran = okp("compare", *options)
    assert (ran.returncode, message in ran.stderr) == (2, True)


def test_a_comparison_tunes_on_the_training_episodes_and_equals_the_tasks_own(okp, small_task):
    specs = ["--policy", "constant", "--policy", "pacing:price=9", "--policy", "reference"]
    assert okp("compare", "--task", small_task.id, *specs, "--no-audit", "--out", "out").returncode == 0
    bounds = small_task.bounds
    policies = [ConstantPrice(bounds, tuned_price(small_task.train, bounds)), Pacing(bounds, 9)]
    expected = small_task.evaluate(dict(zip("abc", [*policies, reference_agent(small_task.id)], strict=True)))
    results = okp_gym.Results.load("out")
    assert [one.values.tolist() for one in results.values()] == [one.values.tolist() for one in expected.values()]
    assert not any(one.claims.oracle for one in results.values())
    assert (results.task, results.task_digest) == (small_task.id, small_task.digest)
    assert small_task.digest in Path("out/report.html").read_text()


def test_other_episodes_than_the_tasks_are_not_recorded_as_its(okp, small_task):
    ran = okp("compare", "--task", small_task.id, "--policy", "zcl", "--episodes", 3, "--json")
    assert json.loads(ran.stdout)["task"] is None
    assert "not the results of" in ran.stderr


@pytest.mark.slow
def test_the_default_policies_on_a_generators_task_include_the_reference_and_know_its_law(okp):
    summary = json.loads(okp("compare", "--task", POWER_LAW, "--episodes", 20, "--no-audit", "--json").stdout)
    assert {"ZCL", "Bellman", "Reference"} <= summary["policies"].keys()
    assert summary["reference"] == "Reference"  # The differences are from it.
    assert not summary["policies"]["Fixed price"]["oracle"]
    assert not [note for note in summary["notes"] if "read off" in note]


@pytest.mark.slow
def test_training_gets_only_the_training_episodes_and_resumes_on_them(okp, small_task, short_search):
    training = set(fingerprints(small_task.train))
    assert okp("train", "agent", "--task", small_task.id, "--steps", 0, "--out", "run").returncode == 0
    assert okp("train", "agent", "--resume", "--steps", 1, "--out", "run").returncode == 0
    agent = AgentFile.load("run")
    assert (set(agent.trained_on), agent.timekeeping) == (training, ("expected", 45))
    assert okp("train", "predictor", "--task", small_task.id, "--out", "p.json").returncode == 0
    assert set(load_predictor("p.json").trained_on) <= training


@pytest.mark.slow
def test_the_demo_and_the_reproduction_take_a_task(okp, small_task, short_search):
    ran = okp("demo", "--task", small_task.id, "--steps", 0, "--no-audit", "--json")
    summary = json.loads(ran.stdout)
    assert (summary["task"], summary["traces"]) == (small_task.id, ["6", "7", "8", "9"])
    assert "Reference" in summary["policies"]
    assert "flatters" not in ran.stderr
    assert okp("reproduce", "--task", small_task.id, "--shuffles", 1).returncode == 0
    assert okp("reproduce", "--task", POWER_LAW, "--episodes", 5).returncode == 0


@pytest.mark.slow
def test_the_references_worst_case_replays_without_the_task(okp):
    ran = okp("stress", "--task", POWER_LAW, "--policy", "reference", "--rounds", 0, "--out", "worst.csv")
    command = shlex.split(ran.stderr.split("Replay it with: okp ")[1].splitlines()[0])
    assert okp(*command, "--no-audit").returncode == 0


def test_a_sweep_takes_a_task_by_its_id_or_as_a_table(okp, small_task):
    sources = f'["{small_task.id}", {{ task = "{small_task.id}" }}]'
    Path("grid.toml").write_text(f'sources = {sources}\npolicies = ["zcl", "reference"]')
    assert okp("sweep", "grid.toml", "--workers", 1).returncode == 0
    expected = small_task.evaluate({"ZCL": ZCL(small_task.bounds), "it": reference_agent(small_task.id)}).summary()
    assert small_task.digest in Path("runs/grid/report.html").read_text()
    for name in ("sweep.csv", "seeds.csv"):
        table = pd.read_csv(Path("runs/grid", name), dtype={"task_digest": str})
        assert table["mean_high"].tolist() == pytest.approx(expected["mean_high"].tolist())
        assert set(zip(table["task"], table["task_digest"], strict=True)) == {(small_task.id, small_task.digest)}
