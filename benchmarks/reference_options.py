"""Which learner should make a log's reference agent. Usage: python benchmarks/reference_options.py ID ...

Each third of the task's training episodes is held out in turn, and each learner trains on the rest with a new seed. No
test episode is played. It takes about six minutes a task on two cores.
"""

import itertools
import multiprocessing
import statistics
import sys
import tempfile

import torch

import okp_gym as okp
from train import fit_agent

FOLDS = range(3)
LEARNERS = {"hindsight learning": {"algo": "hindsight"}, "searched rule": {"steps": 0}, "PPO": {"warm_start": False}}


def held_out_ratio(id: str, learner: str, fold: int) -> float:
    torch.set_num_threads(1)
    task = okp.tasks[id]
    start, stop = (edge * len(task.train) // len(FOLDS) for edge in (fold, fold + 1))
    rest = okp.Traces([one for place, one in enumerate(task.train) if not start <= place < stop], task.bounds)
    with tempfile.TemporaryDirectory() as folder:
        agent = fit_agent(rest, folder, length=task.horizon, seed=fold, **LEARNERS[learner])
    return okp.evaluate({"agent": agent}, task.train[start:stop], horizon=task.horizon)["agent"].ratios.mean()


if __name__ == "__main__":
    runs = list(itertools.product(sys.argv[1:], LEARNERS, FOLDS))
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        ratios = dict(zip(runs, workers.starmap(held_out_ratio, runs, chunksize=1), strict=True))
    for id, learner in itertools.product(sys.argv[1:], LEARNERS):
        own = [ratios[id, learner, fold] for fold in FOLDS]
        print(f"{id}, {learner}: {statistics.mean(own):.4f} ({', '.join(f'{ratio:.4f}' for ratio in own)})")
