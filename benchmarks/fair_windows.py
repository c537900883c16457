"""What a fair window costs for bookings. Usage: python benchmarks/fair_windows.py [DATA_FOLDER]

For each length α, the price rule is searched under a shield with that window, and then tested on unseen episodes.
"""

import multiprocessing
from collections.abc import Iterator
from typing import Any

import numpy as np
from bookings import RL_FILE, played
from measuring import has_data, print_table, seeds
from training_runs import SEEDS, Row, guarantee

ALPHAS = (0, 0.33, 0.5, 0.66)
SEEDS_OF = {"hotel": SEEDS, RL_FILE: SEEDS[:1]}  # An airline's search under the shield takes minutes.
RIVALS = ("curve:shield=true,alpha={}", "primal-dual:alpha={}")


def rows(pool: Any, name: str) -> Iterator[Row]:
    runs = [(name, f"rule:seed={seed},shield=true,alpha={alpha}") for alpha in ALPHAS for seed in SEEDS_OF[name]]
    results = iter(pool.starmap(played, runs, chunksize=1))
    for alpha in ALPHAS:
        own = [next(results) for _ in SEEDS_OF[name]]
        earned = np.median([one.share_of_optimum for one in own])
        rivals = pool.starmap(played, [(name, how.format(alpha)) for how in RIVALS])
        means = [f"{one.ratios.mean():.3f}" for one in rivals]
        yield f"{alpha:g}", guarantee(own[0]), f"{earned:.1%}", seeds([one.ratios.mean() for one in own]), *means


if __name__ == "__main__" and has_data():
    header = ("guarantee", "the rule earns", "its mean OPT/ALG", "the tuned curve's, shielded", "primal-dual's")
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        for data in SEEDS_OF:
            print_table((f"{data}: α", *header), rows(workers, data))
