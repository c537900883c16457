"""Train the tasks' reference agents again, into baselines/references. Usage: python benchmarks/references.py [ID ...]

Each is one run of the built-in trainer with seed 0, on the training episodes. No test episode is played here. It takes
about ten minutes on two cores.
"""

import multiprocessing
import shutil
import sys
import tempfile
import time
from pathlib import Path

import torch

import okp_gym as okp
from baselines.learned.agent_file import AGENT_FILE
from baselines.references import reference_file
from train import fit_agent, fit_predictor

HINDSIGHT = {"algo": "hindsight"}
# The arguments of `fit_agent`. A `predictor` is the target of one that is fitted first.
OPTIONS = {
    "okp/PowerLaw-v0": HINDSIGHT,
    "okp/Drifting-v0": HINDSIGHT | {"predictor": "best"},
    "okp/Cloud10-v0": HINDSIGHT,
    "okp/Cloud50-v0": HINDSIGHT,
    "okp/Tokens-v0": HINDSIGHT,
    "okp/Cluster-v0": {"steps": 0},  # The searched rule is clearly ahead in reference_options.py.
    "okp/Hotel-v0": HINDSIGHT,
    "okp/Airline-v0": HINDSIGHT,
}


def train(id: str) -> None:
    torch.set_num_threads(1)
    start = time.perf_counter()
    task = okp.tasks[id]
    options = dict(OPTIONS[id])
    if "predictor" in options:
        options["predictor"] = fit_predictor(task.train, options["predictor"])
    with tempfile.TemporaryDirectory() as folder:
        fit_agent(task.train, folder, length=task.horizon, seed=0, **options)
        shutil.copyfile(Path(folder, AGENT_FILE), reference_file(id))
    print(f"{id}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        workers.map(train, sys.argv[1:] or OPTIONS, chunksize=1)
