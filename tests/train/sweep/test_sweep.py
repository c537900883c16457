import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import okp_gym
from baselines import ECT
from train.outputs import console
from train.sweep import store

GRID = """
sources = ["powerlaw:items=50", { traces = "traces.csv", select = "6:" }]
policies = ["ect", "randomized", "laect:oracle=best,noise=0.5", "python:file=mine.py,factory=Slow"]
alpha = [0.4, 0.8]
gamma = 1
seeds = [0, 1]
episodes = 8
"""
TRAINING = GRID.replace('"randomized",', '"randomized", "laect:learn=best", "agent:steps=9000,warm_start=false",')
TRAINING = TRAINING.replace('"powerlaw:items=50", ', "") + 'algo = ["a2c"]'
SLOW = """
import os, time, baselines
def Slow(bounds):
    if os.environ.get("STALL"):  # The first worker to get here hangs, until the test kills it.
        try:
            os.symlink(str(os.getpid()), "stalled")
            time.sleep(600)
        except FileExistsError:
            pass
    return baselines.ZCL(bounds)
"""


@pytest.fixture
def grid(okp):
    rng = np.random.default_rng(0)
    okp_gym.Traces([okp_gym.PowerLaw(50).sample(rng) for _ in range(9)], (1, 500)).save("traces.csv")
    Path("mine.py").write_text(SLOW)
    Path("train.py").write_text("raise SystemExit('the train.py of the user was imported')")

    def write(text=GRID):
        Path("grid.toml").write_text(text)
        return "sweep", "grid.toml"

    return write


def stored(folder):
    return {str(p.relative_to(folder)): p.read_text() for p in Path(folder).rglob("*") if p.suffix in (".json", ".csv")}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_serial_local_and_cluster_agree_though_a_worker_is_killed(okp, grid, scripts, tmp_path):
    command = grid(TRAINING)
    assert okp(*command, "--workers", 1, "--out", "serial").returncode == 0
    subprocess.run(["okp", *command, "--workers", "2", "--out", "local"], env=scripts, check=True)

    # The workers' folder holds none of the sweep's files, but a train.py that comes first on their path.
    (elsewhere := tmp_path / "elsewhere").mkdir()
    shutil.copy("train.py", elsewhere)
    with ExitStack() as stack:

        def start(*arguments, **variables):
            process = subprocess.Popen(arguments, cwd=variables.pop("cwd", elsewhere), env=scripts | variables)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        start("dask", "scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json")
        wait_for(lambda: (file := elsewhere / "scheduler.json").exists() and file.read_text().endswith("}"))
        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        worker = ("dask", "worker", address, *local, "--no-nanny", "--nthreads", "2")
        for _ in range(2):
            start(*worker, STALL="1", PYTHONPATH=".")
        sweep = start("okp", *command, "--scheduler", address, "--out", "cluster", cwd=tmp_path)
        wait_for((elsewhere / "stalled").is_symlink)
        assert sweep.poll() is None
        os.kill(int((elsewhere / "stalled").readlink().name), signal.SIGKILL)
        assert sweep.wait(300) == 0

    assert stored("serial") == stored("local") == stored("cluster")
    assert len(list(Path("cluster/trained").iterdir())) == 4


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as cluster:
        yield cluster


def test_a_cluster_says_that_it_waits_gets_each_source_once_and_survives_an_exit(okp, grid, cluster, monkeypatch):
    from distributed import Client

    sizes = []
    submit = Client.submit
    tell = console.tell

    def counting(client, function, payload, *more, **options):
        sizes.append(len(payload))
        return submit(client, function, payload, *more, **options)

    def scaling(text, style=""):
        tell(text, style)
        if "has no workers" in text:
            cluster.scale(1)

    monkeypatch.setattr(Client, "submit", counting)
    monkeypatch.setattr(console, "tell", scaling)
    Path("mine.py").write_text("import sys; sys.exit(3)")
    ran = okp(*grid(), "--scheduler", cluster.scheduler_address)
    assert (ran.returncode, ran.stderr.count("called sys.exit(3)"), "has no workers" in ran.stderr) == (1, 4, True)
    assert len(pd.read_csv("runs/grid/sweep.csv")) == 16
    assert sum(size > 9 * 50 * 16 for size in sizes) == 1


def test_a_worker_with_another_version_is_refused(okp, grid, cluster, monkeypatch):
    from distributed import Client

    cluster.scale(1)
    cluster.wait_for_workers(1)
    run = Client.run

    def upgraded(*arguments, **options):
        monkeypatch.setattr(okp_gym, "__version__", "9.9")  # The worker shares this process.
        return run(*arguments, **options)

    monkeypatch.setattr(Client, "run", upgraded)
    ran = okp(*grid(), "--scheduler", cluster.scheduler_address)
    assert (ran.returncode, "has okp-gym 9.9" in ran.stderr) == (2, True)


def test_seeds_share_their_test_episodes_and_give_a_mean_with_an_interval(okp, grid):
    okp(*grid(GRID + "test_seed = 3"), "--workers", 1)
    cells = pd.read_csv("runs/grid/sweep.csv").query("source == 'powerlaw:items=50'").groupby("policy")["mean"]
    means = pd.read_csv("runs/grid/seeds.csv").query("source == 'powerlaw:items=50'").set_index("policy")
    expected = okp_gym.evaluate({"it": ECT((1, 500), 0.8)}, okp_gym.PowerLaw(50), 8, seed=3)["it"].ratios.mean()
    assert cells.get_group("ect:alpha=0.8").tolist() == pytest.approx([expected] * 2)
    noisy = "laect:oracle=best,noise=0.5,gamma=1"
    first, second = cells.get_group(noisy)
    assert first != second
    stored = map(json.loads, map(Path.read_text, Path("runs/grid/cells").iterdir()))
    own = [cell for cell in stored if (cell["policy"], cell["source"]) == (noisy, "powerlaw:items=50")]
    ratios = np.array([np.divide(cell["optimum"], cell["values"]) for cell in own])
    of_seeds, of_episodes = (first - second) ** 2 / 4, ratios.mean(axis=0).var(ddof=1) / 8
    freedom = (of_seeds + of_episodes) ** 2 / (of_seeds**2 + of_episodes**2 / 7)
    margin = stats.t.ppf(0.975, freedom) * (of_seeds + of_episodes) ** 0.5
    assert means.loc[noisy, "mean_high"] == pytest.approx((first + second) / 2 + margin)


def test_a_rerun_does_only_what_is_missing_or_changed(okp, grid):
    def to_run(text=GRID):
        return int(okp(*grid(text), "--workers", 1).stderr.split("already done, ")[1].split()[0])

    assert (to_run(), to_run()) == (20, 0)
    next(Path("runs/grid/cells").iterdir()).unlink()
    assert to_run() == 1
    assert to_run(GRID.replace("0.8]", "0.9]")) == 4
    assert to_run(GRID.replace("episodes = 8", "episodes = 9")) == 20
    Path("mine.py").write_text(SLOW.replace("ZCL(bounds)", "ECT(bounds, 1)"))
    assert to_run() == 4
    okp_gym.load_traces("traces.csv")[1:].save("traces.csv")
    assert to_run() == 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "workers"),
    [("raise RuntimeError('broken')", 1), ("raise SystemExit", 1), ("import os; os._exit(1)", 2)],
)
def test_a_failing_cell_is_reported_and_the_others_are_kept(okp, grid, failure, workers):
    Path("mine.py").write_text(failure)
    ran = okp(*grid(GRID.replace("[0, 1]", "[0]")), "--workers", workers)
    assert (ran.returncode, ran.stderr.count("Failed: python:file=mine.py")) == (1, 2)
    assert len(pd.read_csv("runs/grid/sweep.csv")) == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('polices = ["zcl"]', "Did you mean 'policies'"),
        ('policies = ["ect"]', "needs alpha"),
        ('policies = ["zcl"]\nseeds = []', "at least one"),
        ('policies = ["agent"]\nsources = [{ traces = "traces.csv" }]', "needs select"),
        ("policies = [", "grid.toml"),
    ],
)
def test_a_bad_grid_is_refused_before_any_cell_runs(okp, grid, text, message):
    ran = okp(*grid(text))
    assert ran.returncode == 2
    assert message in ran.stderr
    assert not Path("runs").exists()


@pytest.mark.slow
def test_a_lost_scheduler_ends_in_one_message_and_keeps_the_finished_cells(okp, grid, cluster, monkeypatch):
    cluster.scale(1)
    save_cell = store.save_cell

    def saving_once(*arguments):
        save_cell(*arguments)
        cluster.close()

    with monkeypatch.context() as patch:
        patch.setattr(store, "save_cell", saving_once)
        ran = okp(*grid(), "--scheduler", cluster.scheduler_address)
    assert (ran.returncode, "error: lost the Dask scheduler" in ran.stderr) == (2, True)
    assert " 0 already done" not in okp(*grid(), "--workers", 1).stderr
