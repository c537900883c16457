"""What each wrapper does for stock PPO. Usage: python benchmarks/stock_agents.py [DATA_FOLDER]

Each figure is a mean OPT/ALG on a task's test episodes, for three seeds. It takes about ten minutes on two cores.
"""

import multiprocessing
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from measuring import print_table, seeds
from training_runs import CLOUD10, POWER_LAW, Row, played, predictor_for, where

import okp_gym as okp
from baselines import under_wrappers
from okp_gym.policies import Policy

STEPS = 29 * 2048  # The most whole rollouts within 60,000 steps.
ALPHA = 0.66
SEEDS = (1000, 2000, 3000)  # They are spaced, since copies of an environment take the seeds s, s + 1 and so on.


class Recipe(NamedTuple):
    """How a stock agent trains.

    gamma: its discount. The library's default is 0.99.
    fairness: the arguments of `CTIFPenalty`, if there is one.
    shortlist: whether it has that wrapper. Each has `RegretReward`.
    told: whether it is told the fitted best price, by `Forecast`.
    """

    gamma: float = 0.0
    fairness: dict[str, Any] | None = None
    shortlist: bool = False
    told: bool = False
    algorithm: str = "PPO"


class Outcome(NamedTuple):
    ratio: float
    violations: float
    passes_audit: bool | None


BLIND = {"blind": True}
ENFORCED = {"price": "tuned", "enforce": True}
ON_A_SHORTLIST = Recipe(gamma=0.99, shortlist=True)
RUNS = {
    "no `CTIFPenalty`": (POWER_LAW, Recipe()),
    "no `CTIFPenalty`, on Cloud10": (CLOUD10, Recipe()),
    "the tuned price enforced": (POWER_LAW, Recipe(fairness=ENFORCED)),
    "the same with `gamma=0.99`": (POWER_LAW, Recipe(gamma=0.99, fairness=ENFORCED)),
    "the default `penalty` alone": (POWER_LAW, Recipe(fairness={})),
    "`penalty=20` alone": (POWER_LAW, Recipe(fairness={"penalty": 20.0})),
}


def stock_policy(id: str, recipe: Recipe, seed: int) -> Policy:
    torch.set_num_threads(1)
    env = gym.make(id)
    if recipe.shortlist:
        env = okp.Shortlist(env)
    if recipe.told:
        env = okp.Forecast(env, predictor_for(id))
    env = okp.RegretReward(env)
    if recipe.fairness is not None:
        env = okp.CTIFPenalty(env, ALPHA, **recipe.fairness)
    model = getattr(stable_baselines3, recipe.algorithm)("MlpPolicy", env, gamma=recipe.gamma, seed=seed)
    return under_wrappers(model.learn(STEPS), env)


def stock(id: str, recipe: Recipe, seed: int) -> Outcome:
    test, _ = where(id)
    policy = stock_policy(id, recipe, seed)
    results = played(policy, test)
    passes = None if recipe.fairness is None else okp.audit(policy, test.training_source, ALPHA).fair
    return Outcome(results.ratios.mean(), results.violations.mean(), passes)


def outcomes(pool: Any, runs: list[tuple[str, Recipe]]) -> list[list[Outcome]]:
    """For each run, those of its seeds."""
    found = pool.starmap(stock, [(*run, seed) for run in runs for seed in SEEDS], chunksize=1)
    return [found[first : first + len(SEEDS)] for first in range(0, len(found), len(SEEDS))]


def ratios_of(own: list[Outcome]) -> str:
    audits = [outcome.passes_audit for outcome in own]
    passed = "" if None in audits else f"; {sum(audits)} of {len(audits)} pass the audit"
    return seeds([outcome.ratio for outcome in own]) + passed


def rows(pool: Any) -> Iterator[Row]:
    for (label, (_, recipe)), own in zip(RUNS.items(), outcomes(pool, list(RUNS.values())), strict=True):
        violations = np.median([outcome.violations for outcome in own])
        yield label, ratios_of(own), "" if recipe.fairness is None else f"{violations:.1f}"


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("stock PPO with", "mean OPT/ALG", "violations an episode"), rows(workers))
