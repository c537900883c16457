"""What `Admission` does with one knapsack of items that stay."""

import math
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.evaluation.live.booking_desk import TINY_SHARE
from okp_gym.evaluation.live.decision import Decision, Job
from okp_gym.kernels import rules
from okp_gym.kernels.columns import COLUMNS
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import State
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import breaks_bounds, breaks_weight
from okp_gym.upgrades import pickles

Entry = tuple[int, float, float, bool, float]
"""A request's number, value and weight, whether it was accepted, and the progress that it was shown with."""


class ItemDesk:
    """`log` holds the requests that restoring must replay, and `sold` the names that accepted ones were given."""

    def __init__(self, adapted: AdaptedPolicy, capacity: Any, bounds: Bounds, clip: bool) -> None:
        self.log: list[Entry] = []
        self.sold: set[Job] = set()
        self._adapted = adapted
        self._capacity = capacity
        self._bounds = bounds
        self._clip = clip
        self._state: State = None
        self._started = False
        self._used = 0

    __setstate__ = pickles.item_desk

    @property
    def utilization(self) -> float:
        return rules.utilization(self._used)

    def fits(self, share: float) -> bool:
        return not rules.is_full(self._used) and rules.fits(self._used, rules.to_ticks(share))

    def price(self, share: float, progress: float) -> float | None:
        if not self.fits(share):
            return math.inf
        price = self._adapted.quote(self._observe(0.0, share, progress), self._state)
        return None if price is None else max(float(price), self._bounds.low)

    def offer(self, number: int, value: float, weight: float, progress: float) -> Decision:
        share = weight / self._capacity
        contested = bool(value and weight)  # If there is nothing to decide, time passes all the same.
        if contested:
            request = Instance([value], [weight], self._capacity, name="the request")
            breaks_bounds(request, self._bounds, self._clip)
            breaks_weight(request, self._adapted.max_weight, self._clip)
        price = self.price(share if value else TINY_SHARE, progress) if weight else 0.0
        fits = not weight or self.fits(share)
        marks = self._adapted.marks(self._state)
        wanted = self._ask(value, weight, progress)
        accepted = wanted and fits if contested else value > 0
        marked = contested and self._adapted.marks(self._state) != marks
        if accepted or marked or self._adapted.needs_replay(self._state):
            self._enter((number, value, weight, accepted, progress))
        return Decision(accepted, price, fits)

    def replay(self, entry: Entry) -> float:
        """Show the policy a logged request, whose decision stands as it was made. Returns the value that it earned."""
        _, value, weight, accepted, progress = entry
        self._ask(value, weight, progress)
        self._enter(entry)
        return value if accepted else 0.0

    def _enter(self, entry: Entry) -> None:
        _, _, weight, accepted, _ = entry
        self.log.append(entry)
        if accepted and weight:
            self._used += rules.to_ticks(weight / self._capacity)

    def _ask(self, value: float, weight: float, progress: float) -> bool:
        level = level_of(value / weight, self._bounds) if weight else float(value > 0)
        obs = self._observe(level, weight / self._capacity if value else 0.0, progress)
        actions, self._state = self._adapted.predict(obs, self._state, np.array([not self._started]))
        self._started = True
        return bool(actions[0])

    def _observe(self, level: float, share: float, progress: float) -> Floats:
        obs = np.empty((1, COLUMNS))
        rules.observe(obs, 0, level, share, self._used, progress)
        return obs
