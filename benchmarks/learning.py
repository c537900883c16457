"""Searched rules and agents on unseen episodes, over three seeds. Usage: python benchmarks/learning.py [DATA_FOLDER]

Each is trained by the command line, with its defaults but for the options shown. It takes about half an hour.
"""

import itertools
from collections.abc import Iterator

from measuring import print_table, seeds
from training_runs import CLOUD10, NO_CLOCK, POWER_LAW, SEEDS, Row, for_scale, played, trained, where

from baselines import ConstantPrice, Resolving, Shielded
from okp_gym.problem import rounded_up

RULE, ALONE, HINDSIGHT = "--steps 0", "--no-warm-start", "--algo hindsight"
RUNS = [
    (POWER_LAW, RULE),
    *((POWER_LAW, f"{ALONE} --algo {algo}") for algo in ("ppo", "maskableppo", "a2c", "dqn")),
    (POWER_LAW, f"{RULE} --no-horizon"),
    (POWER_LAW, f"{ALONE} --alpha 0.66"),
    (POWER_LAW, f"{HINDSIGHT} --alpha 0.66"),
    (POWER_LAW, "--alpha 0.66 --network plain"),
    *((POWER_LAW, f"{options} --shield") for options in (RULE, ALONE, HINDSIGHT)),
    (CLOUD10, RULE),
    (CLOUD10, f"{RULE} --shield"),
    (CLOUD10, f"{RULE} --shield --alpha 0.66"),
    *((NO_CLOCK, options) for options in (RULE, ALONE, HINDSIGHT)),
]


def rivals(name: str, options: str) -> str:
    data = where(name)[0]
    alpha = 0.66 if "--alpha" in options else 0.0
    rules = {"fixed price": ConstantPrice(data.bounds, data.tuned_price)}
    if "--no-horizon" in options or (alpha and "--shield" not in options):
        return for_scale(data, rules)
    rules |= {"pacing": data.tuned_pacing, "re-solving": Resolving(data.tuning_episodes, data.bounds)}
    if "--shield" in options:
        terms = {"alpha": alpha, "price": data.tuned_price, "max_weight": data.max_weight}
        return "shielded: " + for_scale(
            data, {key: Shielded(rule, data.bounds, **terms) for key, rule in rules.items()}
        )
    return for_scale(data, rules)


def rows(chosen: list[tuple[str, str]]) -> Iterator[Row]:
    runs = trained(
        [["agent", *where(name)[1], *options.split(), "--seed", seed] for name, options in chosen for seed in SEEDS]
    )
    for name, options in chosen:
        agents = [agent for agent, _ in itertools.islice(runs, len(SEEDS))]
        results = [played(agent, where(name)[0]) for agent in agents]
        claims = results[0].claims
        ratios = seeds([one.ratios.mean() for one in results])
        if "--shield" in options:
            ratios += f"; guarantee {rounded_up(claims.finite_weight_ratio)}"
        elif "--alpha" in options:
            ratios += f"; violations {seeds([one.violations.mean() for one in results])}"
        methods = ", or ".join(dict.fromkeys(one.claims.method for one in results))
        yield methods, f"`{options}`", name, claims.told.kind, ratios, rivals(name, options)


if __name__ == "__main__":
    print_table(("what did the work", "options", "episodes", "told", "mean OPT/ALG", "rivals"), rows(RUNS))
