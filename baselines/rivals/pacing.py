"""Pacing: a price that rises when the knapsack fills faster than the time passes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from baselines.base.policy import PricePolicy
from baselines.rivals.training_episodes import training_batch
from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import PROGRESS, UTILIZATION
from okp_gym.problem import CLOCK, Bounds, Instance, Timekeeping, checked_horizon, paced_ratio

_STEPS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


@dataclass(frozen=True)
class Pacing(PricePolicy):
    """Raises its price when the knapsack fills faster than time passes, and lowers it otherwise.

    At utilization z and progress t it asks price·exp(step·(z - t)). This is dual mirror descent with multiplicative
    steps (Balseiro, Lu and Mirrokni, arXiv:2011.10124). It has no memory, so it stays right when a shield overrules it.

    Args:
        bounds: The lowest and the highest density, L and U.
        price: What it posts while the knapsack fills at the pace of the time.
        step: How sharply it answers a gap between the two.
        timekeeping: How it was told the time when it was tuned; `tuned_pacing` sets this.
    """

    bounds: Bounds
    price: float
    step: float = 1.0
    timekeeping: Timekeeping | None = field(default=None, kw_only=True, repr=False, compare=False)

    needs_horizon = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        checks.positive("price", self.price)
        checks.finite("step", checks.non_negative("step", self.step))

    @property
    def about(self) -> str:
        return f"posts {self.price:.4g}·exp({self.step:.3g}·(utilization - time))"

    def _prices_for(self, rows: Floats) -> Floats:
        return self.price * np.exp(np.minimum(self.step * (rows[:, UTILIZATION] - rows[:, PROGRESS]), 600))


class _Candidate(NamedTuple):
    mean_ratio: float
    price: float
    step: float


def tuned_pacing(episodes: Iterable[Instance], bounds: tuple[float, float], *, horizon: int | None = None) -> Pacing:
    """Tune the price and the step of `Pacing`, for the least mean OPT/ALG on some episodes.

    Args:
        episodes: Those to learn from.
        bounds: The lowest and the highest density, L and U.
        horizon: The number of items expected, where the episodes have no clock. Without it, the count is exact.

    Returns:
        The policy. It remembers how it was told the time.

    Raises:
        ValueError: There are no episodes, or their jobs leave.
    """
    batch = training_batch(episodes, bounds)
    counting = Timekeeping.counting(checked_horizon(horizon))
    timekeeping = CLOCK if batch.has_clock else counting
    ratio = cache(partial(paced_ratio, batch, timekeeping=timekeeping))
    width = math.log(batch.bounds.spread) / 16

    def closing_in(price: float, step: float) -> _Candidate:
        for zoom in (1, 1 / 3, 1 / 9, 1 / 27):
            nearby = [price * math.exp(width * zoom * direction) for direction in (0, -1, 1)]
            price = min(nearby, key=lambda one: ratio(one, step))
        return _Candidate(ratio(price, step), price, step)

    first_step, *later_steps = _STEPS
    rough_price = min(np.geomspace(*batch.bounds, 17).tolist(), key=lambda one: ratio(one, first_step))
    found = [closing_in(rough_price, first_step)]
    for step in later_steps:
        found.append(closing_in(found[-1].price, step))
    best = min(found)
    best = min(best, closing_in(best.price, best.step * 1.5), closing_in(best.price, best.step * 0.75))
    return Pacing(batch.bounds, best.price, best.step, timekeeping=timekeeping)
