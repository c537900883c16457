"""What agents gain from being told a prediction. Usage: python benchmarks/told_agents.py [DATA_FOLDER]

Each figure is a mean OPT/ALG on unseen episodes, for three seeds. All share one predictor of the best price for each
data set, which is fitted to the training episodes. It takes about a quarter of an hour on two cores.
"""

import multiprocessing
import tempfile
from collections.abc import Iterator
from typing import Any

import torch
from measuring import has_data, print_table, seeds
from stock_agents import ALPHA
from training_runs import DRIFTING, HOTEL_WEEKS, SEEDS, Row, mean_of, played, predictor_for, where

from baselines import LAECT, RecentPredictor
from okp_gym.policies import Policy
from train import fit_agent

# For each agent: whether it is told the prediction, and whether it has a fair window.
WAYS = {"": (False, False), ", told": (True, False), ", told, window": (True, True)}


def hindsight_learning(name: str, told: bool, fair: bool, seed: int) -> Policy:
    settings = {"predictor": predictor_for(name) if told else None, "alpha": ALPHA if fair else None}
    test, _ = where(name)
    horizon = test.timekeeping.horizon
    with tempfile.TemporaryDirectory() as folder:
        return fit_agent(test.training_source, folder, algo="hindsight", seed=seed, length=horizon, **settings)


def mean_ratio(name: str, told: bool, fair: bool, seed: int) -> float:
    torch.set_num_threads(1)
    results = played(hindsight_learning(name, told, fair, seed), where(name)[0])
    if fair and results.violations.any():
        raise RuntimeError(f"the agent was unfair in its window on {name}")
    return results.ratios.mean()


def rival(name: str, gamma: float, is_fitted: bool) -> str:
    test, _ = where(name)
    predictor = predictor_for(name) if is_fitted else RecentPredictor(test.bounds)
    return mean_of(played(LAECT(test.bounds, gamma, predictor), test).ratios)


def rows(pool: Any, names: list[str]) -> Iterator[Row]:
    for gamma in (ALPHA, 1):
        yield f"LA-ECT[{gamma}], the recent past", *(rival(name, gamma, is_fitted=False) for name in names)
        yield f"LA-ECT[{gamma}], the same predictor", *(rival(name, gamma, is_fitted=True) for name in names)
    for suffix, way in WAYS.items():
        ratios = pool.starmap(mean_ratio, [(name, *way, seed) for name in names for seed in SEEDS], chunksize=1)
        by_name = (ratios[first : first + len(SEEDS)] for first in range(0, len(ratios), len(SEEDS)))
        yield f"Hindsight learning{suffix}", *map(seeds, by_name)


if __name__ == "__main__":
    sources = [DRIFTING, *([HOTEL_WEEKS] if has_data() else ())]
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("policy", *sources), rows(workers, sources))
