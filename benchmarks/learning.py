"""Agents on unseen episodes, over three seeds. Usage: python benchmarks/learning.py [DATA_FOLDER]

Each is trained by the command line, with its defaults but for the options shown. It takes about eight minutes. With
OKP_EVERY_OPTION=1 it also trains the other kinds of agent, which takes ten more.
"""

import itertools
import os
from collections.abc import Iterator

from measuring import has_data, print_table, seeds
from training_runs import CUTS, SEEDS, Row, for_scale, played, trained, where

from baselines import ECT, Bellman, Resolving, Shielded

USUAL = [(name, "") for name in ("powerlaw", "values10", "values50", "azure-llm", "drifting")]
USUAL += [("powerlaw", "--shield"), ("values10", "--shield"), ("values10", "--shield --alpha 0.66")]
OTHERS = [("powerlaw", options) for options in ("--alpha 0.66", "--no-warm-start", "--alpha 0.66 --network plain")]
OTHERS += [("powerlaw", options) for options in ("--steps 0", "--no-horizon")]
OTHERS += [("powerlaw", f"--algo {algo}") for algo in ("maskableppo", "a2c", "dqn")]


def rivals(name: str, options: str) -> str:
    data, alpha = where(name)[0], 0.66 * ("--alpha" in options)
    rules = {"pacing": data.tuned_pacing, "re-solving": Resolving(data.tuning_episodes, data.bounds)}
    if "--shield" in options:
        terms = {"alpha": alpha, "price": data.tuned_price, "max_weight": data.max_weight}
        return for_scale(data, {f"shielded {key}": Shielded(rule, data.bounds, **terms) for key, rule in rules.items()})
    if alpha:
        return for_scale(data, {"ECT[0.66]": ECT(data.bounds, alpha)})
    return for_scale(data, rules | ({"Bellman": Bellman(data.source)} if name == "powerlaw" else {}))


def rows(chosen: list[tuple[str, str]]) -> Iterator[Row]:
    runs = trained(
        [["agent", *where(name)[1], *options.split(), "--seed", seed] for name, options in chosen for seed in SEEDS]
    )
    for (name, options), (agents, times) in zip(
        chosen, [tuple(zip(*itertools.islice(runs, len(SEEDS)), strict=True)) for _ in chosen], strict=True
    ):
        results = [played(agent, where(name)[0]) for agent in agents]
        ratios = seeds([one.ratios.mean() for one in results])
        if "--shield" in options:
            ratios += f"; guarantee {results[0].claims.finite_weight_ratio:.2f}"
        elif "--alpha" in options:
            ratios += f"; violations {seeds([one.violations.mean() for one in results])}"
        yield options and f"`{options}`", name, ratios, rivals(name, options), f"{max(times):.0f} s"


if __name__ == "__main__":
    real, wanted = has_data(), USUAL + OTHERS * bool(os.environ.get("OKP_EVERY_OPTION"))
    header = ("options", "episodes", "mean OPT/ALG: median (seeds 0, 1, 2)", "rivals", "slowest training")
    print_table(header, rows([(name, options) for name, options in wanted if real or name not in CUTS]))
