"""What agents gain from being told a prediction. Usage: python benchmarks/told_agents.py [DATA_FOLDER]

Each figure is a mean OPT/ALG on unseen episodes, for three seeds. All share one predictor of the best price for each
data set, which is fitted to the training episodes. It takes about half an hour on two cores.
"""

import multiprocessing
import tempfile
from collections.abc import Iterator
from functools import cache
from typing import Any

import gymnasium as gym
import torch
from measuring import has_data, print_table, seeds
from stable_baselines3 import PPO
from stock_agents import ALPHA, STEPS
from training_runs import SEEDS, Row, mean_of, played, where

import okp_gym as okp
from baselines import LAECT, RecentPredictor, under_wrappers
from okp_gym.policies import Policy
from train import fit_agent, fit_predictor

# For each agent: whether it is told the prediction, and whether it has a fair window.
WAYS = {"": (False, False), ", told": (True, False), ", told, window": (True, True)}


def training_source(name: str) -> Any:
    test, _ = where(name)
    return test.earlier or test.source


@cache
def predictor_for(name: str) -> Any:
    return fit_predictor(training_source(name), "best")


def hindsight_learning(name: str, told: bool, fair: bool, seed: int) -> Policy:
    settings = {"predictor": predictor_for(name) if told else None, "alpha": ALPHA if fair else None}
    horizon = where(name)[0].timekeeping.horizon
    with tempfile.TemporaryDirectory() as folder:
        return fit_agent(training_source(name), folder, algo="hindsight", seed=seed, length=horizon, **settings)


def stock_ppo(name: str, told: bool, fair: bool, seed: int) -> Policy:
    horizon = where(name)[0].timekeeping.horizon
    env = okp.Shortlist(gym.make("OnlineKnapsack-v0", source=training_source(name), horizon=horizon))
    if told:
        env = okp.Forecast(env, predictor_for(name))
    env = okp.RegretReward(env)
    if fair:
        env = okp.CTIFPenalty(env, ALPHA, blind=True)
    return under_wrappers(PPO("MlpPolicy", env, gamma=0, seed=seed).learn(STEPS), env)


LEARNERS = {"Hindsight learning": hindsight_learning, "Stock PPO": stock_ppo}


def mean_ratio(learner: str, name: str, told: bool, fair: bool, seed: int) -> float:
    torch.set_num_threads(1)
    results = played(LEARNERS[learner](name, told, fair, seed), where(name)[0])
    if fair and results.violations.any():
        raise RuntimeError(f"{learner} was unfair in its window on {name}")
    return results.ratios.mean()


def rival(name: str, gamma: float, is_fitted: bool) -> str:
    test, _ = where(name)
    predictor = predictor_for(name) if is_fitted else RecentPredictor(test.bounds)
    return mean_of(played(LAECT(test.bounds, gamma, predictor), test).ratios)


def rows(pool: Any, names: list[str]) -> Iterator[Row]:
    for gamma in (ALPHA, 1):
        yield f"LA-ECT[{gamma}], the recent past", *(rival(name, gamma, is_fitted=False) for name in names)
        yield f"LA-ECT[{gamma}], the same predictor", *(rival(name, gamma, is_fitted=True) for name in names)
    for learner in LEARNERS:
        for suffix, way in WAYS.items():
            runs = [(learner, name, *way, seed) for name in names for seed in SEEDS]
            ratios = pool.starmap(mean_ratio, runs, chunksize=1)
            by_name = (ratios[first : first + len(SEEDS)] for first in range(0, len(runs), len(SEEDS)))
            yield learner + suffix, *(seeds(own).replace("inf", "∞") for own in by_name)


if __name__ == "__main__":
    sources = ["drifting", *(["hotel weeks"] if has_data() else ())]
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("policy", *sources), rows(workers, sources))
