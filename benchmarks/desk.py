"""The time that a live desk takes with 10,000 stays booked. Usage: python benchmarks/desk.py"""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import print_table, seconds

import okp_gym as okp
from baselines import ConstantPrice, Shielded

STAYS = 10_000
ROOMS = 200
BOUNDS = (50, 500)
CALLS = 300


def requests(whole_days: bool) -> Iterator[dict[str, Any]]:
    """Stays of one to five nights in the coming year, booked as the first day goes by."""
    rng = np.random.default_rng(0)
    for turn in range(10 * STAYS):
        arrival, nights = rng.uniform(1, 366), rng.uniform(1, 6)
        if whole_days:
            arrival, nights = int(arrival), int(nights)
        rate = rng.uniform(*BOUNDS)
        yield {"value": rate * nights, "weight": 1, "booked": turn / 10 / STAYS, "time": arrival, "duration": nights}


def row(whole_days: bool, shielded: bool) -> list[str]:
    policy: Any = ConstantPrice(BOUNDS, 80)
    if shielded:
        limits = okp.Limits(1 / ROOMS, 3000, min_duration=1, grid=1 if whole_days else None)
        policy = Shielded(policy, BOUNDS, alpha=0.33, limits=limits)
    desk = okp.Admission(policy, ROOMS)
    coming = requests(whole_days)
    jobs: list[Any] = []
    while len(jobs) < STAYS + CALLS:
        decision = desk.offer(**next(coming))
        jobs += [decision.job] * decision.accepted
    calls = (
        [partial(desk.offer, **next(coming)) for _ in range(CALLS)],
        [partial(desk.change, job, **next(coming)) for job in jobs[:CALLS]],
        [partial(desk.release, job) for job in jobs[:CALLS]],
    )
    times = [1000 * statistics.median(map(seconds, kind)) for kind in calls]
    return [
        "whole days" if whole_days else "times of day",
        "yes" if shielded else "no",
        *(f"{ms:.2f} ms" for ms in times),
    ]


if __name__ == "__main__":
    kinds = [(whole_days, shielded) for whole_days in (True, False) for shielded in (False, True)]
    print_table(("stays", "shielded", "offer", "change", "release"), (row(*kind) for kind in kinds))
