"""Other ways to be fair on one knapsack than blind PPO. Usage: python benchmarks/fair_agents.py [DATA_FOLDER]

Each agent has its library's defaults, and trains under `Shortlist` and `RegretReward`. A figure is a mean OPT/ALG on a
task's test episodes, for three seeds. It takes about a quarter of an hour on two cores.
"""

import multiprocessing
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from measuring import print_table
from stock_agents import ALPHA, BLIND, ENFORCED, ON_A_SHORTLIST, outcomes, ratios_of
from training_runs import CLOUD10, CLOUD50, POWER_LAW, Row, mean_of, played, where

import okp_gym as okp
from baselines import ConstantPrice, UnderCTIF

TASKS = (POWER_LAW, CLOUD10, CLOUD50)
RECIPES = {
    "PPO, tuned price enforced": ON_A_SHORTLIST._replace(fairness=ENFORCED),
    "DQN, blind window": ON_A_SHORTLIST._replace(fairness=BLIND, algorithm="DQN"),
    "A2C, blind window": ON_A_SHORTLIST._replace(fairness=BLIND, algorithm="A2C"),
}


def rivals(id: str) -> dict[str, str]:
    test, _ = where(id)
    price = okp.CTIFPenalty(gym.make(id), ALPHA, price="tuned").price
    policies = {
        "The tuned price alone": ConstantPrice(test.bounds, price),
        "Pacing, tuned price enforced": UnderCTIF(test.tuned_pacing, test.bounds, ALPHA, price=price, enforce=True),
    }
    return {label: mean_of(played(policy, test).ratios) for label, policy in policies.items()}


def rows(pool: Any) -> Iterator[Row]:
    columns = list(map(rivals, TASKS))
    for label in columns[0]:
        yield label, *(column[label] for column in columns)
    for label, recipe in RECIPES.items():
        yield label, *map(ratios_of, outcomes(pool, [(id, recipe) for id in TASKS]))


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("policy", *TASKS), rows(workers))
