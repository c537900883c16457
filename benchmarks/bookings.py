"""Jobs and bookings: what fairness and a guarantee cost. Usage: python benchmarks/bookings.py [DATA_FOLDER]

Everything is fitted on a task's training episodes, two runs at a time. The picture replaces docs/bookings.png.
"""

import multiprocessing
from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure
from measuring import ROOT, print_table
from training_runs import AIRLINE, CLUSTER, HOTEL, Row, guarantee, where

import okp_gym as okp
from okp_gym import plots
from train.experiments.specs import Spec

TASKS = (CLUSTER, HOTEL, AIRLINE)
POLICIES = {
    "Accept all": "constant:price=0",
    "Fixed price": "constant",
    "Primal-dual": "primal-dual",
    "Tuned curve": "curve",
    "Tuned curve, shielded": "curve:shield=true",
    "Reference": "reference",
    "Reference, shielded": "reference:shield=true",
}
DRAWN = ["Reference", "Tuned curve", "Reference, shielded", "Fixed price", "Primal-dual"]
TITLES = {HOTEL: "unseen months of a real hotel", AIRLINE: "unseen episodes of an airline's network"}


def compared(id: str, specs: dict[str, str]) -> okp.Results:
    test, _ = where(id)
    return okp.tasks[id].evaluate({name: Spec.parse(text).build(test).policy for name, text in specs.items()})


def cell(one: Any) -> str:
    return f"{one.ratios.mean():.3f}; {one.mean_unfairness:.2f}; {guarantee(one)}"


def rows(by_task: dict[str, okp.Results]) -> Iterator[Row]:
    for name in POLICIES:
        yield name, *(cell(results[name]) for results in by_task.values())


def draw(by_task: dict[str, okp.Results]) -> None:
    figure = Figure(figsize=(9, 2.9))
    for ax, (id, title) in zip(figure.subplots(1, 2, sharey=True), TITLES.items(), strict=True):
        plots.plot_cdf(by_task[id], ax, names=DRAWN, order=DRAWN).set_title(f"{len(by_task[id].optimum):,} {title}")
        ax.label_outer()
    figure.savefig(ROOT / "docs" / "bookings.png", dpi=120, bbox_inches="tight")


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        measured = dict(zip(TASKS, pool.starmap(compared, [(id, POLICIES) for id in TASKS], chunksize=1), strict=True))
    print_table(("mean OPT/ALG; unfairness; guarantee", *TASKS), rows(measured))
    draw(measured)
