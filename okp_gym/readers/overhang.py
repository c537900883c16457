"""How much of a log's usage is lost from view when it is cut into episodes that each start empty."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from okp_gym.problem.instance import Instance, bulk_of, departs, times

_FLATTERING = 0.02


def notes_on_overhang(instances: Sequence[Instance], period_ends: Sequence[float]) -> Iterator[str]:
    """Yield a note on how much of the usage lies past the ends of the episodes, if any does.

    Without periods, an episode ends where the next begins, if they follow one another on one time line.
    """
    if not all(map(departs, instances)):
        return
    by_period = len(period_ends) == len(instances)
    ends = period_ends if by_period else _next_starts(instances)
    if not ends:
        return
    usage = 0.0
    past = 0.0
    for instance, end in zip(instances, ends, strict=True):
        arrivals, durations = times(instance)
        bulk = bulk_of(instance)
        usage += float(bulk @ durations)
        past += float(bulk @ np.maximum(durations - (end - arrivals), 0))
    if not past:
        return
    share = past / usage
    amount = f"{share:.0%}" if share >= 0.01 else "Under 1%"
    part = "period" if by_period else "episode"
    note = f"{amount} of the usage lies past its {part}'s end."
    if share >= _FLATTERING:
        note += f" The next {part} gets that room for nothing, so earnings are overstated. Longer {part}s lessen that."
    yield note


def _next_starts(instances: Sequence[Instance]) -> list[float]:
    arrivals = [times(instance)[0] for instance in instances]
    follow = all(earlier.max() <= later.min() and earlier.min() < later.max() for earlier, later in pairwise(arrivals))
    if len(arrivals) < 2 or not follow:
        return []
    return [*(float(later.min()) for later in arrivals[1:]), math.inf]
