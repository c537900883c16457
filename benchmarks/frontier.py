"""What `--fairness` trades, on the task PowerLaw. Usage: python benchmarks/frontier.py

The picture replaces docs/frontier.png.
"""

from pathlib import Path

from matplotlib.figure import Figure
from measuring import print_table
from training_runs import POWER_LAW, trained, where

import okp_gym as okp
from okp_gym import plots
from train.experiments.specs import Spec

DIAL = (0, 0.1, 0.2, 0.3, 0.5, 1)
OTHERS = (
    "zcl",
    "ect:alpha=0.66",
    "laect:gamma=0.66",
    "constant",
    "pacing",
    "pacing:shield=true",
    "constant:shield=true,alpha=0.66",
)

if __name__ == "__main__":
    data = where(POWER_LAW)[0]
    agents = {
        f"{weight:g}": agent
        for weight, (agent, _) in zip(
            DIAL, trained([["agent", "--task", POWER_LAW, "--steps", 0, "--fairness", x] for x in DIAL]), strict=True
        )
    }
    entries = [Spec.parse(text).build(data) for text in OTHERS]
    others, dial = map(okp.tasks[POWER_LAW].evaluate, ({entry.name: entry.policy for entry in entries}, agents))
    points = dial.summary()[["unfairness", "mean"]]
    print_table(
        ("`--fairness`", "unfairness", "mean OPT/ALG"),
        ((name, f"{x:.3f}", f"{y:.3f}") for name, (x, y) in points.iterrows()),
    )
    figure = Figure(figsize=(6.4, 4))
    ax = plots.plot_tradeoff(others, figure.add_subplot(), by="unfairness")
    ax.plot(points["unfairness"], points["mean"], "-o", color="black", ms=3, lw=1.2, zorder=3)
    ax.annotate(
        "searched rules, --fairness 0 to 1", points.iloc[0], (8, -3), textcoords="offset points", fontsize="small"
    )
    ax.set_xscale("function", functions=(lambda x: abs(x) ** 0.5 * (2 * (x > 0) - 1), lambda x: x * abs(x)))
    ax.set(xlim=(-0.001, 1), xticks=(0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1))
    figure.savefig(Path(__file__).parents[1] / "docs" / "frontier.png", dpi=120, bbox_inches="tight")
