"""The rule of `Shortlist`: which items an agent is shown, and the two columns that are appended to them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards.protocol import AppendingGuard, WrapperRule
from okp_gym.kernels.columns import LEVEL, LOGARITHM_LIMIT, PROGRESS, SHORTLIST_NAMES, UTILIZATION
from okp_gym.kernels.rules import cutoff
from okp_gym.policies.traits import Traits
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.hindsight.shortlists import Rarities
from okp_gym.problem.progress import EXACT
from okp_gym.problem.shapes import Problem

_NEXT_TO_NOTHING = 1e-300  # It stands for no room or no time, whose logarithm would be infinite.
SHORTLIST_AND_SHIELD = (
    "a shield must see every item, so it cannot share a stack with a Shortlist. Train without the shield, and use "
    "Shielded(under_wrappers(model, env), ...)."
)


@dataclass(frozen=True, eq=False)
class ShortlistRule(WrapperRule):
    """Items below the density `floor` are rejected unseen. Unless it `sees_time`, the slack is 0."""

    bounds: Bounds
    floor: float
    rarities: Rarities
    sees_time: bool

    names = SHORTLIST_NAMES
    has_state = False

    def guard(self, count: int) -> "_ShortlistGuard":
        return _ShortlistGuard(count, self)

    def lists(self, observations: Floats) -> Bools:
        """Which of a batch's items reach the floor."""
        return observations[:, LEVEL] >= cutoff(self.floor, scale_of(self.bounds))

    def observe(self, observations: Floats) -> Floats:
        rarity = self.rarities.at(observations[:, LEVEL])
        room_left = np.maximum(1 - observations[:, UTILIZATION], _NEXT_TO_NOTHING)
        time_left = np.maximum(1 - observations[:, PROGRESS], _NEXT_TO_NOTHING)
        slack = np.log(room_left / time_left).clip(-LOGARITHM_LIMIT, LOGARITHM_LIMIT)
        return np.column_stack((observations, rarity, slack if self.sees_time else np.zeros_like(slack)))

    def traits(self, inner: Traits) -> Traits:
        """A floor goes by the density alone, so the policy keeps its window. It keeps no guarantee."""
        if inner.is_shielded or inner.booking_terms is not None:
            raise ValueError(SHORTLIST_AND_SHIELD)
        return replace(
            super().traits(inner),
            problem=Problem.ITEMS,
            timekeeping=inner.timekeeping or (EXACT if self.sees_time else None),
            fair_window=inner.fair_window,
            window_is_proven=inner.window_is_proven,
            claimed_promises=inner.claimed_promises & {"window"},
            blind_when_judged=inner.blind_when_judged,
        )

    def quote(self, guard: Any, advised: float) -> float:
        return max(advised, self.floor)


@dataclass
class _ShortlistGuard(AppendingGuard):
    """The rule as its wrapper uses it. The environment offers only the items that are listed, so it has no state."""

    count: int
    rule: ShortlistRule

    names = SHORTLIST_NAMES

    def __len__(self) -> int:
        return self.count

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        return self.rule.observe(obs)
