"""Results are all old or all new, and resuming goes on with the same run."""

import errno
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import okp_gym
import train
from baselines import ECT, ZCL
from okp_gym import safe_writes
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
SWEEP = ("sweep", "grid.toml", "--workers", 1, "--out", "out")


@pytest.fixture(autouse=True)
def quick(okp, monkeypatch, short_search):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": os.urandom(8)})
    monkeypatch.setattr("train.learning.predictor._EPOCHS", 1)
    monkeypatch.setattr(agent, "_TRAINING_EPISODES", 20)
    monkeypatch.setattr(agent, "_VALIDATION_EPISODES", 5)
    jobs = [okp_gym.Instance([1, 2 + k], [0.6, 0.6], arrivals=[0, 1], durations=[2, 1]) for k in range(4)]
    okp_gym.Traces(jobs).save("jobs.csv")


def content(folder="out"):
    """All but the files of locks, and a run that is kept to be resumed."""
    paths = [path for path in Path(folder).rglob("*") if path.suffix != ".lock" and ".replacement" not in path.parts]
    return {path: path.is_file() and path.read_bytes() for path in paths}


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
    assert not [path for path in Path("out").rglob(".*") if path.suffix != ".lock"]
    assert not [path for path, text in new.items() if text and path.suffix in (".html", ".json") and b"-draft" in text]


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


def run_once(okp, command):
    """Run a command, and return the arguments of another run that gives other results in the same place."""
    grid = 'sources = ["powerlaw:items=20"]\nepisodes = 3\npolicies = '
    Path("grid.toml").write_text(grid + '["zcl", "ect:alpha=0.5"]')
    assert okp(*COMMANDS.get(command, SWEEP)).returncode == 0
    Path("grid.toml").write_text(grid + '["zcl"]')
    if command in ("stress", "audit"):
        return (*COMMANDS[command], "--bounds", 1, 50)
    return (*COMMANDS[command], "--seed", 1) if command in COMMANDS else SWEEP


@pytest.mark.slow
@pytest.mark.parametrize("command", [*COMMANDS, "sweep"])
def test_after_a_kill_at_any_step_the_next_command_finds_the_old_results_or_the_new(okp, monkeypatch, command):
    """A killed process does nothing more, so it leaves the folder as it stood. That is copied before each step."""
    again = run_once(okp, command)
    old = content()
    left = []

    def copying_first(step):
        def copy_and_step(*arguments, **options):
            if not left or snapshot("out") != snapshot(left[-1]):
                left.append(shutil.copytree("out", f"killed/{len(left)}"))
            return step(*arguments, **options)

        return copy_and_step

    def snapshot(folder):
        return sorted(path.relative_to(folder) for path in Path(folder).rglob("*"))

    with monkeypatch.context() as patch:
        for step in ("replace", "unlink", "rmdir", "fsync"):
            patch.setattr(os, step, copying_first(getattr(os, step)))
        assert okp(*again).returncode == 0
    new = content()
    assert new != old

    def stop(*_):
        raise ValueError("it has begun its work")

    monkeypatch.setattr("train.outputs.console.progress", stop)
    found = []
    for folder in left:
        shutil.rmtree("out")
        shutil.move(folder, "out")
        assert "it has begun its work" in okp(*again).stderr
        found.append([old, new].index(content()))
    assert found == sorted(found)
    assert found[0] == 0


KILLING = """
import os, sys
from train.cli import main

number, steps_left = map(int, sys.argv[1:3])
del sys.argv[1:3]
replace = os.replace

def replace_or_signal(old, new):
    global steps_left
    steps_left -= "out" in str(new)
    if steps_left == 0:
        steps_left = -1
        os.kill(os.getpid(), number)
    replace(old, new)

os.replace = replace_or_signal
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGHUP", 130), ("SIGKILL", -9)])
def test_a_real_signal_in_the_middle_of_a_swap(okp, name, status):
    again = run_once(okp, "compare")
    old = content()
    values = okp_gym.Results.load("out")["ZCL"].values.tolist()
    arguments = map(str, (int(getattr(signal, name)), 4, *again))
    heeding = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
    assert subprocess.run([sys.executable, "-c", KILLING, *arguments], preexec_fn=heeding).returncode == status
    assert (content() == old) == (name != "SIGKILL")
    assert okp_gym.Results.load("out")["ZCL"].values.tolist() == values
    assert content() == old


HOLDING = """
import os, time
from train.cli import main
from train.outputs import console

def fork_and_wait(*_):
    if os.fork():
        print("working", flush=True)
    time.sleep(60)

console.progress = fork_and_wait
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("command", [*COMMANDS, "sweep"])
def test_a_second_writer_is_refused_before_any_work_and_a_killed_one_leaves_no_lock(okp, monkeypatch, command):
    again = run_once(okp, command)
    old = content()
    first = [sys.executable, "-c", HOLDING, *map(str, again)]
    with subprocess.Popen(first, stdout=subprocess.PIPE, text=True, start_new_session=True) as writer:
        try:
            assert writer.stdout.readline() == "working\n"
            with monkeypatch.context() as patch:
                patch.setattr("train.outputs.console.progress", None)
                patch.setattr(time, "sleep", None)  # It does not wait either.
                second = okp(*again)
            assert (second.returncode, "is in use" in second.stderr) == (2, True)
            assert old.items() <= content().items()
            writer.kill()  # Its forked worker lives on.
            writer.wait()
            assert okp(*again).returncode == 0
        finally:
            os.killpg(writer.pid, signal.SIGKILL)


def test_scripts_and_threads_are_refused_too():
    results = okp_gym.evaluate({"it": ZCL((1, 500))}, okp_gym.PowerLaw(20), 3)
    writers = [lambda: results.save("out"), lambda: train.write_report(results, "out")]
    writers.append(lambda: train.fit_agent("powerlaw:items=20", "out", steps=0))
    with safe_writes.locked(Path("out")), ThreadPoolExecutor(1) as pool:
        for writer in writers:
            with pytest.raises(ValueError, match="the folder out is in use"):
                pool.submit(writer).result()


@pytest.mark.slow
def test_a_run_that_finds_the_disk_full_is_kept_beside_the_old_one_until_it_is_resumed(okp, monkeypatch):
    again = run_once(okp, "agent")
    okp(*again[:-3], "whole", "--seed", 1)
    shutil.copytree("out", "old")
    old = content()
    fsync = os.fsync
    for count in itertools.count():
        shutil.rmtree("out")
        shutil.copytree("old", "out")
        calls = itertools.count()

        def filling(file, calls=calls, count=count):
            if next(calls) > count:  # The first is that of the run's record.
                raise OSError(errno.ENOSPC, "disk full")
            fsync(file)

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", filling)
            ran = okp(*again)
        if not ran.returncode:
            break
        assert ("Go on with: okp train agent --resume" in ran.stderr, content()) == (True, old)
        assert okp("train", "agent", "--resume", "--out", "out").returncode == 0
        assert Path("out/agent.json").read_text() == Path("whole/agent.json").read_text()
        assert not Path("out/.replacement").exists()
    assert count > 10


def test_tables_record_the_version_of_their_format_and_of_the_package(okp):
    run_once(okp, "sweep")
    okp_gym.evaluate({"it": ZCL((1, 500))}, okp_gym.PowerLaw(20), 3).save("results")
    for file, version in (("out/sweep.csv", 5), ("out/seeds.csv", 5), ("results/episodes.csv", 6)):
        table = pd.read_csv(file)
        assert (set(table["okp_version"]), set(table["package_version"])) == ({version}, {okp_gym.__version__})


@pytest.mark.slow
def test_the_workers_of_a_killed_sweep_end_too(scripts):
    """They hold the sweep's output open, so it ends only once they have."""
    Path("grid.toml").write_text(
        'sources = ["powerlaw:items=20"]\npolicies = ["zcl", "agent:steps=100000000"]\nepisodes = 3'
    )
    command = ["okp", "sweep", "grid.toml", "--workers", "2", "--out", "out"]
    with subprocess.Popen(command, env=scripts, stdout=subprocess.PIPE, start_new_session=True) as sweep:
        try:
            while not list(Path("out").glob("cells/*")):
                assert sweep.poll() is None
                time.sleep(0.1)
            sweep.kill()
            assert sweep.communicate(timeout=60)[0] == b""
        finally:
            with suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)
