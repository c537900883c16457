import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Tests run side by side, one process a core, so threads within a process would only take turns.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

collect_ignore = ["compatibility/formats"]  # Stored files, of which some are Python.

PUBLISHED = Path(os.environ.get("OKP_DATA") or Path(__file__).parents[2] / "shared" / "data").resolve()
os.environ["OKP_DATA"] = str(PUBLISHED)


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    """A task whose data is missing fails, and asks no host for it."""
    for address in ("FILES_AT", "ARCHIVES_AT"):
        monkeypatch.setattr(f"okp_gym.suite.downloads.{address}", "nowhere:")


@pytest.fixture
def small_task(monkeypatch):
    """A log of ten short episodes, named 0 to 9, in the place of the task Drifting, whose reference can play it."""
    from dataclasses import replace

    import numpy as np

    import okp_gym
    from okp_gym.problem import Timekeeping
    from okp_gym.suite import catalog
    from okp_gym.suite.digests import digest_of

    rng = np.random.default_rng(0)
    draws = [okp_gym.Drifting(45 + 5 * number, max_weight=0.1).sample(rng) for number in range(10)]
    log = [okp_gym.Instance(x.values, x.weights, context=x.context, name=str(name)) for name, x in enumerate(draws)]
    settings = {"test_episodes": 4, "timekeeping": Timekeeping.counting(45), "digest": digest_of(log)}
    task = replace(okp_gym.tasks["okp/Drifting-v0"], build=lambda _: log, **settings)
    monkeypatch.setattr(catalog, "_TASKS", [task if one.id == task.id else one for one in catalog._TASKS])
    return task


@pytest.fixture(scope="session")
def published():
    """The folder of published traces and instances, which the repository does not hold."""
    if not PUBLISHED.is_dir():
        pytest.skip(f"the published data sets are not in {PUBLISHED}; OKP_DATA names their folder")
    return PUBLISHED


@pytest.fixture
def load(tmp_path):
    """Write a file and read it as traces."""
    from okp_gym import load_traces

    def write_and_load(content, name="items.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_traces(tmp_path / name, **{"capacity": 10, **options})

    return write_and_load


@pytest.fixture
def okp(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    from train.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["okp", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit:
            main()
        return subprocess.CompletedProcess(arguments, exit.value.code or 0, *capsys.readouterr())

    yield run
    logging.getLogger("okp_gym").setLevel(logging.NOTSET)


@pytest.fixture
def short_search(monkeypatch):
    """Agents search their rule, and learn from hindsight, for a moment only."""
    monkeypatch.setattr("train.learning.hindsight_learner._STEPS_A_ROUND", 20_000)
    monkeypatch.setattr("train.learning.practice._VARIED_EPISODES", 100)
    monkeypatch.setattr("train.learning.practice._SAMPLE", 50)
    monkeypatch.setattr("train.learning.rules.trials._GENERATIONS", 20)
    monkeypatch.setattr("train.learning.rules.calendar_search._GENERATIONS", 8)
    for module in ("trials", "rule_search", "calendar_search"):
        monkeypatch.setattr(f"train.learning.rules.{module}.BATCH_ITEMS", 5000)


@pytest.fixture(scope="session")
def scripts():
    """The environment for a subprocess that runs the installed commands."""
    return {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
