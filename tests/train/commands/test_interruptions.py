"""Results are all old or all new, and resuming goes on with the same run."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest

import okp_gym
from baselines import ECT, ZCL
from train.learning import agent, learner

SOURCE = ("--source", "powerlaw:items=20")
COMMANDS = {
    "compare": ("compare", *SOURCE, "--episodes", 3, "--policy", "zcl", "--no-audit", "--out", "out"),
    "reproduce": ("reproduce", *SOURCE, "--episodes", 3, "--out", "out"),
    "stress": ("stress", *SOURCE, "--policy", "zcl", "--rounds", 0, "--overwrite", "--out", "out/worst.csv"),
    "audit": ("audit", *SOURCE, "--policy", "zcl", "--alpha", 0.9, "--overwrite", "--out", "out/witness.csv"),
    "predictor": ("train", "predictor", *SOURCE, "--episodes", 20, "--overwrite", "--out", "out/predictor.json"),
    "agent": ("train", "agent", *SOURCE, "--steps", 0, "--no-warm-start", "--overwrite", "--out", "out"),
    "demo": ("demo", "--traces", "jobs.csv", "--steps", 0, "--no-audit", "--overwrite", "--out", "out"),
}


@pytest.fixture(autouse=True)
def quick(okp, monkeypatch, short_search):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": os.urandom(8)})
    monkeypatch.setattr("train.learning.predictor._EPOCHS", 1)
    monkeypatch.setattr(agent, "_TRAINING_EPISODES", 20)
    monkeypatch.setattr(agent, "_VALIDATION_EPISODES", 5)
    jobs = [okp_gym.Instance([1, 2 + k], [0.6, 0.6], arrivals=[0, 1], durations=[2, 1]) for k in range(4)]
    okp_gym.Traces(jobs).save("jobs.csv")


def content(folder="out"):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def failing_in_turn(monkeypatch, owner, name, error):
    """Yields for the first call of `owner.name` failing, then for the second, and so on while there is such a call."""
    real = getattr(owner, name)
    for doomed in itertools.count():
        calls = []

        def failing(*arguments, doomed=doomed, calls=calls):
            calls.append(arguments)
            if len(calls) == doomed + 1:
                raise error
            return real(*arguments)

        monkeypatch.setattr(owner, name, failing)
        yield lambda calls=calls, doomed=doomed: len(calls) > doomed


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_at_any_write_leaves_the_old_results(okp, monkeypatch, command):
    assert okp(*COMMANDS[command]).returncode == 0
    Path("out/mine.txt").write_text("mine")
    old = content()
    for count, has_failed in enumerate(failing_in_turn(monkeypatch, os, "fsync", OSError(errno.ENOSPC, "disk full"))):
        ran = okp(*COMMANDS[command], "--seed", 1)
        if not has_failed():
            assert (ran.returncode, count > 0) == (0, True)
            break
        assert (ran.returncode, "disk full" in ran.stderr) == (2, True)
        assert content() == old
    new = content()
    assert new[Path("out/mine.txt")] == b"mine"
    assert not [path for path in new if path.name.startswith(".")]
    assert not [path for path, text in new.items() if text and path.suffix in (".html", ".json") and b".draft" in text]


@pytest.mark.slow
def test_a_sweeps_tables_and_page_change_together(okp, monkeypatch):
    Path("grid.toml").write_text('sources = ["powerlaw:items=20"]\npolicies = ["zcl", "ect:alpha=0.5"]\nepisodes = 3')
    okp("sweep", "grid.toml", "--workers", 1, "--out", "out")
    old = content()
    Path("grid.toml").write_text('sources = ["powerlaw:items=20"]\npolicies = ["zcl"]\nepisodes = 3')
    for has_failed in failing_in_turn(monkeypatch, os, "fsync", OSError(errno.ENOSPC, "disk full")):
        okp("sweep", "grid.toml", "--workers", 1, "--out", "out")
        assert (content() == old) == has_failed()
        if not has_failed():
            break


@pytest.mark.slow
def test_ctrl_c_while_the_files_change_places_brings_the_old_ones_back(okp, monkeypatch):
    okp(*COMMANDS["compare"], "--policy", "ect:alpha=0.5")
    old = content()
    for count, has_failed in enumerate(failing_in_turn(monkeypatch, Path, "replace", KeyboardInterrupt())):
        okp(*COMMANDS["compare"])
        assert (content() == old) == has_failed()
        if not has_failed():
            assert count > 10
            break
    assert list(okp_gym.Results.load("out")) == ["ZCL"]


def test_files_of_two_comparisons_are_refused():
    for folder, policy in (("first", ZCL((1, 500))), ("second", ECT((1, 500), 0.9))):
        okp_gym.evaluate({"it": policy}, okp_gym.PowerLaw(), 3).save(folder)
    shutil.copy("second/episodes.csv", "first")
    with pytest.raises(ValueError, match="not from one comparison"):
        okp_gym.Results.load("first")


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_resuming_after_ctrl_c_in_the_search_is_the_same_run(okp, monkeypatch, overwrite):
    command = ("train", "agent", *SOURCE, "--steps", 0, "--seed", 5)
    okp(*command, "--out", "whole")
    if overwrite:
        okp("train", "agent", "--source", "powerlaw:items=30", "--steps", 0, "--no-warm-start", "--out", "out")
    old = content()

    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(learner, "rule_for", interrupted)
        assert "Go on with: okp train agent --resume" in okp(*command, "--overwrite", "--out", "out").stderr
    assert old.items() <= content().items()
    assert okp("train", "agent", "--resume", "--out", "out").returncode == 0
    assert json.loads(Path("out/run.json").read_text())["settings"]["seed"] == 5
    assert Path("out/agent.json").read_text() == Path("whole/agent.json").read_text()
    assert not Path("out/.replacement").exists()


def test_a_run_that_cannot_begin_leaves_no_record_and_resuming_nothing_says_so(okp):
    ran = okp("train", "agent", *SOURCE, "--shield", "--ratio", 1.5, "--resume", "--out", "out")
    assert (ran.returncode, content()) == (2, {})
    assert "There is no run in out to resume" in ran.stderr
