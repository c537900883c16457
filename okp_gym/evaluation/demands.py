"""Gathering what traces ask of the capacity, batch by batch."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from okp_gym.evaluation.playing import accepting_all
from okp_gym.kernels.rules import EDGE
from okp_gym.problem.batch import Batch
from okp_gym.problem.demand import Demand, Load, PriceUnit, combined, load_of


class Asked(NamedTuple):
    """One batch's part of a `Demand`. Of those turned away, the `crowded_out` have a value and would each fit alone."""

    requests: int
    load: Load
    accepting_all: float
    turned_away: int
    crowded_out: int


_known: "WeakKeyDictionary[Batch, Asked]" = WeakKeyDictionary()


def asked_of(batch: Batch) -> Asked:
    """Return what a batch asks of the capacity.

    The answer is kept, since traces keep their batch from one comparison to the next.
    """
    if batch not in _known:
        game = accepting_all(batch)
        fitting = np.count_nonzero((batch.shares > 0) & (batch.shares <= 1 + EDGE))
        _known[batch] = Asked(
            requests=len(batch.values),
            load=combined([load_of(instance) for instance in batch.instances]),
            accepting_all=float(game.values.sum()),
            turned_away=game.turned_away,
            crowded_out=int(fitting - np.count_nonzero(game.packed)),
        )
    return _known[batch]


def demand_of(parts: list[Asked], price_unit: PriceUnit | None) -> Demand:
    load = combined([part.load for part in parts])
    return Demand(
        requests=sum(part.requests for part in parts),
        mean=load.highest.mean,
        peak=load.highest.peak,
        accepting_all=sum(part.accepting_all for part in parts),
        turned_away=sum(part.turned_away for part in parts),
        price_unit=price_unit,
        by_resource=load.by_resource if len(load.means) > 1 else (),
    )
