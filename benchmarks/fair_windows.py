"""What a fair window costs for bookings. Usage: python benchmarks/fair_windows.py [DATA_FOLDER]

For each length α, the price rule is searched under a shield with that window, and then tested on unseen episodes.
"""

import multiprocessing

import numpy as np
from bookings import compared
from measuring import print_table, seeds
from training_runs import AIRLINE, HOTEL, SEEDS, Row, guarantee

ALPHAS = (0, 0.33, 0.5, 0.66)
SEEDS_OF = {HOTEL: SEEDS, AIRLINE: SEEDS[:1]}  # An airline's search under the shield takes minutes.


def row(id: str, alpha: float) -> Row:
    rules = {str(seed): f"rule:seed={seed},shield=true,alpha={alpha}" for seed in SEEDS_OF[id]}
    rivals = {"curve": f"curve:shield=true,alpha={alpha}", "primal-dual": f"primal-dual:alpha={alpha}"}
    results = compared(id, rules | rivals)
    own = [results[name] for name in rules]
    earned = np.median([one.share_of_optimum for one in own])
    means = [f"{results[name].ratios.mean():.3f}" for name in rivals]
    return f"{alpha:g}", guarantee(own[0]), f"{earned:.1%}", seeds([one.ratios.mean() for one in own]), *means


if __name__ == "__main__":
    header = ("guarantee", "the rule earns", "its mean OPT/ALG", "the tuned curve's, shielded", "primal-dual's")
    with multiprocessing.get_context("spawn").Pool(2) as workers:
        for task in SEEDS_OF:
            print_table((f"{task}: α", *header), workers.starmap(row, [(task, x) for x in ALPHAS], chunksize=1))
