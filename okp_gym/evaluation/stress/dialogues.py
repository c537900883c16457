"""Adversaries that choose each item after seeing the policy's answer to the last."""

from collections.abc import Iterator

import numpy as np

from okp_gym.evaluation.stress.items import SPECK, ItemRun, flood, joined
from okp_gym.kernels import columns, rules
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import State
from okp_gym.problem.bounds import Bounds, level_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.worst_case import finite_weight_lower_bound

_MOST_OFFERS = 10_000
_RUNGS = 2000


class _Dialogue:
    """One episode with a briefed policy, which is told that there will be `horizon` items."""

    def __init__(self, policy: AdaptedPolicy, bounds: Bounds, horizon: int) -> None:
        self.offered: list[tuple[float, float]] = []
        self.bought: list[tuple[float, float]] = []
        self.value = 0.0
        self._policy = policy
        self._bounds = bounds
        self._horizon = horizon
        self._state: State = None
        self._used = 0

    def fits(self, weight: float) -> bool:
        return rules.fits(self._used, rules.to_ticks(weight))

    def sells(self, density: float, weight: float) -> bool:
        """Offer an item, and return whether it was packed."""
        obs = np.empty((1, columns.COLUMNS))
        rules.observe(obs, 0, level_of(density, self._bounds), weight, self._used, len(self.offered) / self._horizon)
        actions, self._state = self._policy.predict(obs, self._state, np.array([not self.offered]))
        self.offered.append((density, weight))
        is_packed = bool(actions[0]) and self.fits(weight)
        if is_packed:
            self.bought.append((density, weight))
            self._used += rules.to_ticks(weight)
            self.value += density * weight
        return is_packed


def rationing(policy: AdaptedPolicy, bounds: Bounds, to_fill: int) -> Iterator[Instance]:
    """The adversary of `finite_weight_lower_bound`: a speck, and then up to a knapsack-full at each step.

    A step is just above c times the value packed, and ends when the policy takes an item. The policy is told a horizon
    long enough for every step, so the instance also comes padded to that length, with specks.
    """
    ratio = finite_weight_lower_bound(bounds, 1 / to_fill)
    horizon = min(to_fill * to_fill, _MOST_OFFERS) + 2 * to_fill
    dialogue = _Dialogue(policy, bounds, horizon)
    density = bounds.low
    weight = SPECK
    offers_left = 1
    while len(dialogue.offered) < horizon and offers_left:
        offers_left -= 1
        if dialogue.sells(density, weight):
            density = min(max(ratio * dialogue.value, bounds.low), bounds.high)
            weight = 1 / to_fill
            offers_left = to_fill
    padding = ItemRun(np.full(horizon - len(dialogue.offered), bounds.low), SPECK)
    yield joined(_run_of(dialogue.offered))
    yield joined(_run_of(dialogue.offered), padding)


def haggling(policy: AdaptedPolicy, bounds: Bounds, to_fill: int, first_weight: float) -> Iterator[Instance]:
    """A staircase for a policy that posts no price: each item is offered at ever higher densities until it is taken.

    The episode ends with a flood: at U, or at a density that was refused, where that does the policy most harm.
    """
    dialogue = _Dialogue(policy, bounds, horizon=_RUNGS + 2 * to_fill)
    weight = first_weight
    refusals = []
    for density in np.geomspace(*bounds, _RUNGS).tolist():
        while dialogue.fits(weight) and dialogue.sells(density, weight):
            weight = 1 / to_fill
        if not dialogue.fits(weight):
            break
        refusals.append((dialogue.value / density, len(dialogue.bought), density))
    yield joined(_run_of(dialogue.offered), flood(bounds.high, to_fill))
    yield joined(_run_of(dialogue.bought), flood(bounds.high, to_fill))
    if refusals:
        _, bought, density = min(refusals)
        yield joined(_run_of(dialogue.bought[:bought]), flood(density, to_fill))


def _run_of(items: list[tuple[float, float]]) -> ItemRun:
    return ItemRun(*np.reshape(items, (-1, 2)).T)
