"""Stock agents with their library's defaults, on one knapsack. Usage: python benchmarks/shortlisted_agents.py [DATA]

Each trains under `Shortlist` and `RegretReward`. A figure is a mean OPT/ALG on unseen episodes, for three seeds. It
takes about twenty minutes on two cores.
"""

import multiprocessing
from collections.abc import Iterator
from typing import Any

from measuring import has_data, print_table
from stock_agents import ALPHA, BLIND, DEFAULT, ENFORCED, Recipe, outcomes, ratios_of, training_env
from training_runs import Row, mean_of, played, where

import okp_gym as okp
from baselines import Bellman, ConstantPrice, UnderCTIF

PUBLISHED = ("values10 by the clock", "values50 by the clock")
USUAL = Recipe(gamma=0.99, shortlist=True)
RECIPES = {
    "PPO": USUAL,
    "PPO, blind window": USUAL._replace(fairness=BLIND),
    "DQN, blind window": USUAL._replace(fairness=BLIND, algorithm="DQN"),
    "A2C, blind window": USUAL._replace(fairness=BLIND, algorithm="A2C"),
    "PPO, tuned price enforced": USUAL._replace(fairness=ENFORCED),
}


def rivals(name: str) -> dict[str, str]:
    test, _ = where(name)
    price = okp.CTIFPenalty(training_env(name), ALPHA, price="tuned").price
    policies = {
        "The tuned price alone": ConstantPrice(test.bounds, price),
        "Pacing": test.tuned_pacing,
        "Pacing, tuned price enforced": UnderCTIF(test.tuned_pacing, test.bounds, ALPHA, price=price, enforce=True),
    }
    if name == DEFAULT:
        policies |= {"Bellman": Bellman(test.source), "Bellman, fair window": Bellman(test.source, alpha=ALPHA)}
    return {label: mean_of(played(policy, test).ratios) for label, policy in policies.items()}


def rows(pool: Any, names: list[str]) -> Iterator[Row]:
    columns = list(map(rivals, names))
    for label in columns[0]:
        yield label, *(column.get(label, "") for column in columns)
    for label, recipe in RECIPES.items():
        yield label, *map(ratios_of, outcomes(pool, [(name, recipe) for name in names]))


if __name__ == "__main__":
    sources = [DEFAULT, *(PUBLISHED if has_data() else ())]
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("policy", *sources), rows(workers, sources))
