"""The rules of `CTIFPenalty`, and its state for any number of episodes at once."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.protocol import WrapperRule
from okp_gym.kernels import ctif
from okp_gym.kernels.columns import CTIF_NAMES, DENSITY_NAMES, SHARE, UTILIZATION, Names, from_end
from okp_gym.kernels.rules import TIE, cutoff, in_window
from okp_gym.policies.stepping import have_room
from okp_gym.policies.traits import Traits
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.window import Window
from okp_gym.upgrades import pickles

_JUDGED = from_end(CTIF_NAMES, "ctif_judged")  # The four columns of memory follow it.
BLIND_AND_OVERRULED = (
    "a blind window cannot be combined with a shield or with enforce, which overrule decisions by what came before. "
    "For a guarantee, train without the shield, and use Shielded(under_wrappers(model, env), ...), whose own alpha "
    "then sets the fair window."
)


def fairness_rule(
    bounds: Bounds,
    shown: Names,
    alpha: float,
    start: float,
    price: float | None,
    enforce: bool,
    straddle: bool,
    blind: bool = False,
) -> "FairnessRule":
    """Return the rule for the arguments of `CTIFPenalty`, over observations with the columns that are `shown`."""
    terms = (bounds, Window.of(alpha, start), price, enforce, straddle)
    if not blind:
        return FairnessRule(*terms)
    if enforce:
        raise ValueError(BLIND_AND_OVERRULED)
    return BlindRule(*terms, visible=tuple(shown.index(name) for name in DENSITY_NAMES if name in shown))


@dataclass(frozen=True)
class FairnessRule(WrapperRule):
    """The arguments are those of `CTIFPenalty`."""

    bounds: Bounds
    window: Window
    price: float | None
    enforce: bool
    straddle: bool

    names = CTIF_NAMES
    passes_over_empty_items = True  # They are never judged.

    def guard(self, count: int) -> "FairnessGuard":
        return FairnessGuard(count, self)

    def traits(self, inner: Traits) -> Traits:
        """The policy gains the window, and keeps its guarantee unless it may be overruled or that is in expectation."""
        heeds_this_window = inner.blind_when_judged and inner.fair_window is None
        is_proven = self.price is not None if self.enforce else heeds_this_window
        traits = replace(super().traits(inner), fair_window=self.window, window_is_proven=is_proven)
        if self.enforce or inner.in_expectation:
            return traits
        claimed = inner.claimed_promises & {"ratio"}
        return replace(traits, finite_weight_ratio=inner.finite_weight_ratio, claimed_promises=claimed)


@dataclass(frozen=True)
class BlindRule(FairnessRule):
    """The rule of a blind window. Of a judged item, it shows only the columns at the places that are `visible`.

    It shows no memory and overrules nothing, so its replay has no state. Only the wrapper uses a guard, for violations.
    """

    visible: tuple[int, ...]

    has_state = False

    def observe(self, observations: Floats) -> Floats:
        utilizations: Any = observations[:, UTILIZATION]
        shares: Any = observations[:, SHARE]
        inside = in_window(utilizations, shares, self.window.start, self.window.end, bool(self.straddle))
        wide = np.hstack((observations, np.zeros((len(observations), len(self.names)))))
        wide[:, _JUDGED] = have_room(observations) & inside
        return self.blanked(wide)

    def blanked(self, wide: Floats) -> Floats:
        """Return an observation, or a batch, without what the agent may not see. It ends with the rule's columns."""
        is_hidden = np.ones(wide.shape[-1], bool)
        is_hidden[[place for place in self.visible if place < len(is_hidden) - len(self.names)]] = False
        is_hidden[_JUDGED] = False
        shown = np.where(is_hidden & (wide[..., _JUDGED, None] > 0), 0, wide)
        shown[..., _JUDGED + 1 :] = 0
        return shown

    def traits(self, inner: Traits) -> Traits:
        """A policy that remembers nothing is fair. It keeps no guarantee, since it no longer sees the truth."""
        if inner.is_shielded or inner.booking_terms is not None:
            raise ValueError(BLIND_AND_OVERRULED)
        is_fair = inner.memoryless and not inner.has_state
        traits = WrapperRule.traits(self, inner)
        return replace(traits, fair_window=self.window, window_is_proven=is_fair, blind_when_judged=is_fair)

    def quote(self, guard: Any, advised: float) -> float:
        return advised


class FairnessGuard:
    """Flags violations in the window and, if it `overrules`, reverses them."""

    names = CTIF_NAMES
    __setstate__ = pickles.fairness_guard

    def __init__(self, count: int, rule: FairnessRule) -> None:
        scale = scale_of(rule.bounds)
        _, _, span = scale
        price_level = math.nan if rule.price is None else cutoff(checks.positive("price", rule.price), scale)
        self.overrules = bool(rule.enforce)
        self.terms = ctif.Terms(
            rule.window.start, rule.window.end, bool(rule.straddle), price_level, TIE / span, self.overrules
        )
        self._memories = blank_memories(count)

    def __len__(self) -> int:
        return len(self._memories)

    def restart(self, rows: Ints) -> None:
        ctif.forget(self._memories, rows)

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        return ctif.show(self._memories, (*self.terms,), rows, obs, room)

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return ctif.review(self._memories, (*self.terms,), actions)


def blank_memories(count: int) -> Records:
    memories = np.zeros(count, ctif.MEMORY)
    ctif.forget(memories, np.arange(count))
    return memories
