"""Programs and files from each release must work as they did. `release.py` recorded the folders beside this file."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import release


@pytest.fixture(params=sorted(Path(__file__).parent.glob("release-*")), ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def observed(folder):
    return json.loads((folder / "observed.json").read_text())


def still_accepts(old, new):
    """Whether every call that fitted the old parameters means the same under the new ones."""
    positional = [[p for p in parameters if p[1] == "POSITIONAL_OR_KEYWORD"] for parameters in (old, new)]
    now = {name: (kind, default) for name, kind, default in new}
    kept = all(name in now and default in (None, now[name][1]) for name, _, default in old)
    added = [(kind, default) for name, (kind, default) in now.items() if name not in {p[0] for p in old}]
    in_order = [p[0] for p in positional[0]] == [p[0] for p in positional[1]][: len(positional[0])]
    return kept and in_order and all(default is not None or kind.startswith("VAR") for kind, default in added)


def test_the_comparison_of_signatures_sees_each_kind_of_break():
    old = release.parameters(lambda a, b=1, *, c=2: None)
    assert still_accepts(old, release.parameters(lambda a, b=1, d=0, *, c=2, e=3: None))
    for broken in (
        lambda a, b=2, *, c=2: 0,
        lambda a, d=0, b=1, *, c=2: 0,
        lambda a, b=1: 0,
        lambda a, b=1, *, c=2, e: 0,
    ):
        assert not still_accepts(old, release.parameters(broken))


def test_names_and_signatures(observed):
    now = release.signatures(inherited=True)
    assert not observed["signatures"].keys() - now.keys()
    assert not [name for name, old in observed["signatures"].items() if old and not still_accepts(old, now[name])]


def test_flags(observed):
    now = release.flags()
    assert {flag: now.get(flag) for flag in observed["flags"]} == observed["flags"]
    assert not [flag for flag, (_, required) in now.items() if required and flag not in observed["flags"]]


def tolerance(decisions, name):
    """The share by which a recorded number may differ from today's.

    On flights, `RegretReward` splits values by prices from a descent. That magnifies the last bit of `exp` and `log`,
    which depends on the processor: such noise moves these sums by up to four parts in a million.
    """
    has_regrets_of_flights = decisions is release.from_wrappers and "flights" in name and "shielded" not in name
    return 1e-5 if has_regrets_of_flights else 1e-9


def with_dearer_stays_granted(name, recorded):
    """Release 0.4 could refuse a guest the very same stay at 0.1% more, which was wrong. All else must be as it was."""
    asked = release.calendars()[name.removeprefix("pickled: ").split("-")[0]].sample(np.random.default_rng(7))
    decisions = iter(np.reshape(recorded[:-1], (-1, 3)).tolist())
    corrected, value = [], recorded[-1]
    for i in range(len(asked))[25:70]:
        offer = next(decisions)
        corrected += offer
        if offer[0] and asked.booked is not None and i % 3 == 1:
            change = next(decisions)
            corrected += change if change[0] else [1.0, 0.0, 1.0]
            value += 0 if change[0] else 0.001 * asked.values[i]
    return [*corrected, value]


@pytest.mark.parametrize("decisions", release.DECISIONS)
def test_stored_files_decide_as_they_did(folder, observed, decisions):
    if decisions is release.from_model and sys.version_info[:2] != (3, 11):
        pytest.skip("Stable-Baselines3 stored bytecode of Python 3.11 in this model")
    if decisions.__name__ not in observed:
        pytest.skip("this release had nothing of the kind")
    now = decisions(folder)
    for name, numbers in observed[decisions.__name__].items():
        if decisions is release.from_replayed_policies and name.endswith("hindsight-fair: new"):
            numbers[-2] = 1.0  # A price network's window counted as trained for, and is now proven.
        if decisions is release.from_fair_desks:
            numbers = with_dearer_stays_granted(name, numbers)
        assert now[name] == pytest.approx(numbers, rel=tolerance(decisions, name)), name


@pytest.mark.parametrize(
    ("version", "name", "method", "reward"),
    [
        ("0.3.0", "alone", "PPO", "plain"),
        ("0.3.0", "fair", "cloned hindsight + PPO", "plain"),
        ("0.3.0", "dqn", "DQN", "plain"),
        ("0.3.0", "flights", "PPO", "plain"),
        ("0.4.0", "alone", "PPO", "regret"),
        ("0.4.0", "fair", "hindsight learning + PPO", "regret"),
        ("0.4.0", "dqn", "DQN", "plain"),
        ("0.4.0", "hindsight", "hindsight learning", "regret"),
    ],
)
def test_a_stored_run_resumes_with_its_weights_and_its_reward(okp, monkeypatch, version, name, method, reward):
    """With a learning rate of 0, the agent must validate exactly as it did."""
    shutil.copytree(Path(__file__).parent / f"release-{version}" / f"resumable-{name}", "run")
    monkeypatch.setattr("train.learning.algorithms.learning_rate", lambda _: 0.0)
    monkeypatch.setattr("train.learning.hindsight_learner._MARK_UPS", (0.0,))
    if reward == "plain":
        monkeypatch.setattr("train.learning.learner.RegretReward", None)
    monkeypatch.setattr("train.learning.agent._rank", lambda point, _: -point["steps"])
    before = json.loads(Path("run/run.json").read_text())["curve"]
    ran = okp("train", "agent", "--resume", "--out", "run", "--steps", before[-1]["steps"] + 1)
    assert f"What did the work: {method}." in ran.stdout
    after = json.loads(Path("run/run.json").read_text())
    assert (after["reward"], after["curve"][:-1]) == (reward, before)
    assert after["curve"][-1]["share_of_optimum"] == pytest.approx(before[-1]["share_of_optimum"], rel=1e-6)
