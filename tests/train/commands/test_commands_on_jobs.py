import json
from pathlib import Path

import pytest
from reference import make_jobs, step_through

import okp_gym
from baselines import load_agent
from train.learning import algorithms

SOURCE = ("--source", "cluster:items=300")


@pytest.fixture(autouse=True)
def small(monkeypatch, short_search):
    monkeypatch.setattr(algorithms, "ENVIRONMENTS", 16)
    monkeypatch.setattr("train.inputs.data._MOST_JOB_EPISODES", 20)


@pytest.mark.slow
def test_the_demo_shows_rivals_utilization_and_a_guarantee(okp):
    ran = okp("demo", *SOURCE, "--steps", 0, "--episodes", 20, "--out", "demo")
    results = okp_gym.Results.load("demo")
    page = Path("demo/report.html").read_text()
    rivals = ["Accept all", "Fixed price", "ZCL", "ECT[0.33]", "ECT[0.66]", "Tuned curve"]
    learned = ["Searched rule", "Searched rule, shielded", "Price network", "Price network, shielded"]
    learned.append("Price network under CTIF[0.66]")
    assert list(results) == [*rivals, "Tuned curve, shielded", "Primal-dual", *learned]
    assert results.departures and results["Accept all"].utilization.mean() > results["Fixed price"].utilization.mean()
    assert results.difference("Searched rule", "Fixed price").high < 0
    assert "upper bound" in ran.stdout and "Utilization over time" in page
    assert "never earns more than" in page and "small-item" not in page and "trivial" not in page


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "--alpha 0.5", "--network plain --algo dqn"])
def test_the_saved_agent_plays_as_the_model_does(okp, options):
    assert okp("train", "agent", *SOURCE, "--steps", 2048, "--out", "run", *options.split()).returncode == 0
    source = okp_gym.ClusterJobs(300)
    env = okp_gym.CTIFPenalty(make_jobs(source), 0.5) if "alpha" in options else make_jobs(source)
    model = algorithms.load_model(Path("run/best_model.zip"), "dqn" if "dqn" in options else "ppo")
    played = okp_gym.evaluate({"it": load_agent("run")}, source, 1)["it"]
    assert played.values[0] == pytest.approx(step_through(env, model, seed=0)[-1]["value"])


def test_a_sweep(okp):
    Path("grid.toml").write_text('sources = ["cluster:items=300"]\npolicies = ["zcl", "curve"]\nepisodes = 3')
    report = json.loads(okp("sweep", "grid.toml", "--workers", 1, "--json").stdout)
    assert (len(report["cells"]), report["failed"]) == (2, 0)
    assert any("upper bound" in note for note in report["notes"])


@pytest.mark.parametrize("command", ["reproduce", "train predictor --out p.json", "compare --policy pacing"])
def test_what_does_not_carry_over_refuses_in_one_sentence(okp, command):
    ran = okp(*command.split(), *SOURCE)
    assert ran.returncode == 2
    assert " ".join(ran.stderr.split()).endswith("does not carry over to jobs that leave or to bookings")
