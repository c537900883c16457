"""What agents learn with no hand-made rule, in every model. Usage: python benchmarks/stock_agents.py [DATA_FOLDER]

Each figure is a mean OPT/ALG on unseen episodes, for three seeds. It takes about twenty minutes on two cores.
"""

import multiprocessing
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from measuring import has_data, print_table, seeds
from training_runs import SEEDS, Row, mean_of, played, trained, where

import okp_gym as okp
from baselines import ZCL, ConstantPrice, under_wrappers
from okp_gym.problem.shapes import ENVIRONMENTS

STEPS = 29 * 2048  # The most whole rollouts within 60,000 steps.
ALPHA = 0.66
DEFAULT = "powerlaw"
PUBLISHED = ("hotel", "rm_200_4_1.2_4.0", "values10 by the clock")
COMMANDS = {"Searched rule": "--steps 0", "Our PPO": "--no-warm-start", "Hindsight learning": "--algo hindsight"}


class Recipe(NamedTuple):
    """How a stock agent trains.

    gamma: its discount. The library's default is 0.99.
    fairness: the arguments of `CTIFPenalty`, if there is one.
    regret, shortlist: whether it has those wrappers.
    """

    gamma: float = 0.0
    fairness: dict[str, Any] | None = None
    regret: bool = True
    shortlist: bool = False
    algorithm: str = "PPO"


class Outcome(NamedTuple):
    ratio: float
    violations: float
    passes_audit: bool | None


BLIND = {"blind": True}
ENFORCED = {"price": "tuned", "enforce": True}
EVERYWHERE = {
    "Stock PPO": Recipe(),
    "Stock PPO, blind window": Recipe(fairness=BLIND),
    "Stock PPO, tuned price enforced": Recipe(fairness=ENFORCED),
}
ON_THE_DEFAULT = {
    "no `CTIFPenalty`, `gamma=0.99`": Recipe(gamma=0.99),
    '`price="tuned", enforce=True`, `gamma=0.99`': Recipe(gamma=0.99, fairness=ENFORCED),
    '`price="tuned", enforce=True`, `gamma=0.99`, no `RegretReward`': Recipe(0.99, ENFORCED, regret=False),
    "the default `penalty` alone": Recipe(fairness={}),
    "`penalty=1` alone": Recipe(fairness={"penalty": 1.0}),
    "`penalty=20` alone": Recipe(fairness={"penalty": 20.0}),
}


def training_env(name: str) -> Any:
    test, _ = where(name)
    return gym.make(ENVIRONMENTS[test.problem], source=test.earlier or test.source)


def stock(name: str, recipe: Recipe, seed: int) -> Outcome:
    torch.set_num_threads(1)
    env = training_env(name)
    if recipe.shortlist:
        env = okp.Shortlist(env)
    if recipe.regret:
        env = okp.RegretReward(env)
    if recipe.fairness is not None:
        env = okp.CTIFPenalty(env, ALPHA, **recipe.fairness)
    model = getattr(stable_baselines3, recipe.algorithm)("MlpPolicy", env, gamma=recipe.gamma, seed=seed)
    policy = under_wrappers(model.learn(STEPS), env)
    results = played(policy, where(name)[0])
    is_audited = recipe.fairness == BLIND or (name == DEFAULT and recipe.fairness is not None)
    passes = okp.audit(policy, env.source, ALPHA).fair if is_audited else None
    return Outcome(results.ratios.mean(), results.violations.mean(), passes)


def outcomes(pool: Any, runs: list[tuple[str, Recipe]]) -> list[list[Outcome]]:
    """For each run, those of its seeds."""
    found = pool.starmap(stock, [(*run, seed) for run in runs for seed in SEEDS], chunksize=1)
    return [found[first : first + len(SEEDS)] for first in range(0, len(found), len(SEEDS))]


def ratios_of(own: list[Outcome]) -> str:
    audits = [outcome.passes_audit for outcome in own]
    passed = "" if None in audits else f"; {sum(audits)} of {len(audits)} pass the audit"
    return seeds([outcome.ratio for outcome in own]).replace("inf", "∞") + passed


def rival_rows(names: list[str]) -> Iterator[Row]:
    tests = [where(name)[0] for name in names]
    yield "ZCL", *(mean_of(played(ZCL(test.bounds), test).ratios) for test in tests)
    prices = [okp.CTIFPenalty(training_env(name), ALPHA, price="tuned").price for name in names]
    fixed = [played(ConstantPrice(test.bounds, price), test) for test, price in zip(tests, prices, strict=True)]
    yield "The tuned price alone", *(mean_of(results.ratios) for results in fixed)


def command_row(label: str, names: list[str]) -> Row:
    cells = []
    for name in names:
        test, data = where(name)
        runs = list(trained([["agent", *data, *COMMANDS[label].split(), "--seed", seed] for seed in SEEDS]))
        ratios = seeds([played(agent, test).ratios.mean() for agent, _ in runs])
        cells.append(f"{ratios}; {statistics.median(time for _, time in runs):.0f} s")
    return label, *cells


def in_every_model(pool: Any, names: list[str]) -> Iterator[Row]:
    yield from rival_rows(names)
    for label in COMMANDS:
        yield command_row(label, names)
    for label, recipe in EVERYWHERE.items():
        yield label, *map(ratios_of, outcomes(pool, [(name, recipe) for name in names]))


def other_recipes(pool: Any) -> Iterator[Row]:
    runs = outcomes(pool, [(DEFAULT, recipe) for recipe in ON_THE_DEFAULT.values()])
    for (label, recipe), own in zip(ON_THE_DEFAULT.items(), runs, strict=True):
        violations = np.median([outcome.violations for outcome in own])
        yield label, ratios_of(own), "" if recipe.fairness is None else f"{violations:.1f}"


if __name__ == "__main__":
    columns = [DEFAULT, *(PUBLISHED if has_data() else ())]
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        print_table(("policy", *columns), in_every_model(workers, columns))
        print_table(("stock PPO with", "mean OPT/ALG", "violations an episode"), other_recipes(workers))
