"""Searched rules and agents on unseen episodes, over three seeds. Usage: python benchmarks/learning.py [DATA_FOLDER]

Each is trained by the command line, with its defaults but for the options shown. It takes about a quarter of an hour.
With OKP_EVERY_OPTION=1 it trains the other kinds of agent instead, which takes as long.
"""

import itertools
import os
from collections.abc import Iterator

from measuring import has_data, print_table, seeds
from training_runs import SEEDS, Row, for_scale, is_published, played, trained, where

from baselines import Bellman, ConstantPrice, Resolving, Shielded
from okp_gym.problem import rounded_up

RULE, ALONE, HINDSIGHT = "--steps 0", "--no-warm-start", "--algo hindsight"
CLOCKED = "values10 by the clock"
USUAL = [
    *((name, RULE) for name in ("powerlaw", CLOCKED, "values10", "values50 by the clock", "azure-llm", "drifting")),
    ("values10", ALONE),
    ("values10", HINDSIGHT),
    ("powerlaw", f"{ALONE} --alpha 0.66"),
    ("powerlaw", f"{HINDSIGHT} --alpha 0.66"),
    *(("powerlaw", f"{options} --shield") for options in (RULE, ALONE, HINDSIGHT)),
    (CLOCKED, f"{RULE} --shield"),
    (CLOCKED, f"{RULE} --shield --alpha 0.66"),
]
OTHERS = [
    ("powerlaw", ""),
    (CLOCKED, ""),
    ("powerlaw", f"{RULE} --no-horizon"),
    ("powerlaw", "--alpha 0.66 --network plain"),
    *(("powerlaw", f"{ALONE} --algo {algo}") for algo in ("maskableppo", "a2c", "dqn")),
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
    return for_scale(data, rules | ({"Bellman": Bellman(data.source)} if name == "powerlaw" else {}))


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
        episodes = name.removesuffix(" by the clock")
        shown = options and f"`{options}`"
        yield methods, shown, episodes, claims.told.kind, ratios, rivals(name, options)


if __name__ == "__main__":
    real = has_data()
    wanted = OTHERS if os.environ.get("OKP_EVERY_OPTION") else USUAL
    header = ("what did the work", "options", "episodes", "told", "mean OPT/ALG", "rivals")
    print_table(header, rows([(name, options) for name, options in wanted if real or not is_published(name)]))
