"""What the commands tell policies of the time, and what their results then say."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import of_densities

import okp_gym
import train
from baselines import ZCL, Pacing, Resolving, load_agent, tuned_pacing
from okp_gym.problem import EXACT, Timekeeping
from train.learning import algorithms, resampling

RELEASE = Path(__file__).parents[2] / "compatibility" / "release-0.2.0"
LOG = ("--traces", "log.csv", "--capacity", 1, "--bounds", 1, 500)
LENGTHS = [40, 90, 60, 110, 50, 70, 30, 120]  # The first six have a mean of 70.


@pytest.fixture(autouse=True)
def log(okp, monkeypatch, short_search):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    monkeypatch.setattr(algorithms, "ENVIRONMENTS", 16)
    monkeypatch.setattr("train.learning.agent._VALIDATION_EPISODES", 20)
    rng = np.random.default_rng(0)
    days = []
    for day, count in enumerate(LENGTHS):
        items = okp_gym.PowerLaw(count, max_weight=0.1).sample(rng)
        columns = {"time": np.sort(rng.random(count)), "value": items.values, "weight": items.weights}
        days.append(pd.DataFrame({"episode": day, **columns}))
    pd.concat(days).to_csv("log.csv", index=False)
    return okp_gym.load_traces("log.csv", 1, (1, 500))


def compared(okp, *arguments):
    ran = okp("compare", *arguments, "--no-audit")
    assert ran.returncode == 0, ran.stderr
    return okp_gym.Results.load("runs/compare")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("", ("expected", 70)),
        ("--length expected", ("expected", 70)),
        ("--length 55", ("expected", 55)),
        ("--length exact", ("exact", None)),
        ("--clock time", ("clock", None)),
    ],
)
def test_lengths_that_vary_are_not_given_away_unasked(okp, log, options, told):
    Path("mine.py").write_text("def build(bounds): return lambda obs: obs[:, 0] > 0.5 - obs[:, 3] / 2")
    specs = ["zcl", "pacing", "resolving:shield=true", "rule", "python:file=mine.py,factory=build"]
    results = compared(okp, *LOG, "--select", "6:", *options.split(), *(f"--policy={spec}" for spec in specs))
    zcl, *timed = (one.claims for one in results.values())
    assert (zcl.told.kind, zcl.oracle) == ("hidden", False)
    assert {(claims.told, claims.oracle) for claims in timed} == {(told, told[0] == "exact")}
    traces = okp_gym.load_traces("log.csv", 1, (1, 500), clock="time") if "clock" in options else log
    pacing = tuned_pacing(traces[:6], (1, 500), horizon=told[1])
    assert results["Pacing"].values.tolist() == okp_gym.evaluate({"it": pacing}, traces[6:])["it"].values.tolist()


def test_one_length_for_all_is_no_secret(okp):
    results = compared(okp, "--source", "powerlaw:items=40", "--episodes", 5, "--policy", "pacing")
    assert (results["Pacing"].claims.told, results["Pacing"].claims.oracle, results.notes) == (EXACT, False, [])


def test_python_keeps_the_exact_length_and_says_so(log):
    policies = {"ZCL": ZCL(log.bounds), "paced": Pacing(log.bounds, 5)}
    assert "30 to 120 items, and paced could read" in okp_gym.evaluate(policies, log).notes[-1]
    assert not any("could read" in note for note in okp_gym.evaluate(policies, log, horizon=70).notes)


def test_resolving_by_the_clock_expects_what_its_episodes_still_had_to_come():
    """Of eight items of 1/4, with densities 2, 4, 8 and 16 twice, two come after half time."""
    training = of_densities([2, 4, 8, 16] * 2, 0.25, progress=[0.1] * 6 + [0.9] * 2)
    desk = okp_gym.Admission(Resolving([training], (1, 500)))
    assert [desk.price(progress=time) for time in (0.05, 0.5)] == [8, 1]


def test_an_agent_records_what_it_was_told_and_is_judged_on_that(okp, log):
    ran = okp("train", "agent", *LOG, "--select", ":6", "--steps", 0, "--out", "run")
    assert "What did the work: searched rule. It was told the expected length (70 items)." in ran.stdout
    agent = load_agent("run")
    unasked, stated, other = (okp_gym.evaluate({"it": agent}, log, horizon=n) for n in (None, 70, 20))
    assert unasked["it"].values.tolist() == stated["it"].values.tolist() != other["it"].values.tolist()
    assert "was made for the expected length (70 items), but was told the expected length (20" in other.notes[-1]
    assert not any("made for" in note for note in unasked.notes)

    results = compared(okp, *LOG, "--select", "6:", "--policy", "agent:path=run", "--policy", "rule")
    assert results["Agent run"].values.tolist() == results["Searched rule"].values.tolist()
    assert "Agent run (searched rule)" in Path("runs/compare/table.md").read_text()
    on_the_clock = compared(okp, *LOG, "--clock", "time", "--policy", "agent:path=run/best_model.zip")
    assert any("(70 items), but was told the clock" in note for note in on_the_clock.notes)
    assert "the agent was told the expected" in okp("train", "agent", "--resume", "--length", 9, "--out", "run").stderr


@pytest.mark.slow
def test_an_agent_trains_on_the_clock_and_its_worst_case_replays(okp):
    okp(
        "train", "agent", *LOG, "--clock", "time", "--opening", 0, 1, "--no-warm-start", "--steps", 2048, "--out", "run"
    )
    assert okp("train", "agent", "--resume", "--steps", 4096, "--out", "run").returncode == 0
    assert load_agent("run").timekeeping.kind == "clock"
    assert "made for the clock" in " ".join(compared(okp, *LOG, "--policy", "agent:path=run").notes)
    okp("stress", *LOG, "--policy", "pacing:price=1,step=9", "--length", 5, "--max-weight", 0.1, "--out", "worst.csv")
    found = okp_gym.stress(Pacing((1, 500), 1, 9), (1, 500), max_weight=0.1)
    replayed = compared(okp, "--traces", "worst.csv", "--policy", "pacing:price=1,step=9")
    assert replayed["Pacing at 1"].ratios[0] == pytest.approx(found.ratio)


def test_a_script_trains_on_the_exact_length_unless_it_asks(log):
    options = {"steps": 0, "warm_start": False}
    assert train.fit_agent(log, "exact", **options).timekeeping == EXACT
    assert train.fit_agent(log[:6], "expected", length="expected", **options).timekeeping == ("expected", 70)


def test_what_was_stored_before_plays_and_resumes_with_the_exact_length(okp):
    shutil.copytree(RELEASE / "run-drifting", "run")
    results = compared(okp, "--source", "drifting:items=100", "--episodes", 12, "--policy", "agent:path=run")
    recorded = json.loads((RELEASE / "observed.json").read_text())["from_timed_policies"]["agent-drifting"]
    (played,) = results.values()
    assert played.values.tolist() == pytest.approx(recorded)
    assert (played.claims.oracle, played.claims.method) == (True, "searched rule")
    assert okp("train", "agent", "--resume", "--steps", 1, "--out", "run").returncode == 0
    assert json.loads(Path("run/run.json").read_text())["timekeeping"] == ["exact", None]


def test_an_older_sweep_goes_on_as_it_was_and_a_new_one_has_other_keys(okp):
    shutil.copytree(RELEASE / "sweep", "old")
    ran = okp("sweep", RELEASE / "grid.toml", "--out", "old", "--workers", 1)
    assert "6 already done" in ran.stderr and "told each episode's exact length" in ran.stderr
    assert pd.read_csv("old/seeds.csv")["oracle"].tolist() == [False, True, True]
    okp("sweep", RELEASE / "grid.toml", "--out", "new", "--workers", 1)
    old, new = (pd.read_csv(f"{folder}/sweep.csv") for folder in ("old", "new"))
    assert not set(old["cell"]) & set(new["cell"])
    assert not new["oracle"].any()


def test_practice_episodes_keep_the_times_of_the_items_that_matter(monkeypatch):
    monkeypatch.setattr(resampling, "_FILLS_KEPT", 1)
    (kept,) = resampling.without_the_hopeless([of_densities([1, 9, 2, 8, 3], 0.5)], Timekeeping.counting(10))
    assert (kept.densities.tolist(), kept.progress.tolist()) == ([9, 8], [0.1, 0.3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --length soon", "exact, expected or a number"),
        ("compare --length 0", "exact, expected or a number"),
        ("compare --clock time", "needs --traces"),
        ("compare --traces log.csv --clock time --length 5", "give one of them"),
        ("train agent --out run --length 5 --no-horizon", "give one of them"),
    ],
)
def test_mistakes(okp, arguments, message):
    ran = okp(*arguments.split())
    assert (ran.returncode, message in ran.stderr) == (2, True)


def test_a_policy_that_says_it_never_reads_the_time_is_told_nothing(okp, short_search):
    class Own:
        def __init__(self):
            self.reads_time = False

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return observation[:, 0] > 0.5, state

    blind = ("--source", "powerlaw:items=50", "--steps", 0, "--no-horizon")
    assert okp("train", "agent", *blind, "--out", "bare").returncode == 0
    assert okp("train", "agent", *blind, "--shield", "--out", "shielded").returncode == 0
    policies = {"own": Own(), "bare": load_agent("bare"), "shielded": load_agent("shielded")}
    results = okp_gym.evaluate(policies, okp_gym.PowerLaw(50), 2)
    assert {one.claims.told.kind for one in results.values()} == {"hidden"}
