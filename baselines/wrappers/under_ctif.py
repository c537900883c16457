"""A policy as it behaves under `CTIFPenalty`, for use without that wrapper."""

from __future__ import annotations

from baselines.wrappers.replay import Replay
from okp_gym.guards import BlindRule, FairnessRule, fairness_rule
from okp_gym.policies import CTIF_NAMES, ITEM_NAMES, AdaptedPolicy, PolicyLike, from_end
from okp_gym.problem import Bounds

_CTIF_FLAGS = [from_end(CTIF_NAMES, name) for name in ("ctif_judged", "ctif_any_accepted", "ctif_any_rejected")]
_WRONG_ORDER = (
    "the last five numbers that this policy saw in training were not CTIFPenalty's. The environment's outermost "
    "wrapper goes innermost around the policy, as baselines.under_wrappers(policy, env) does."
)


class UnderCTIF(Replay, replays=(FairnessRule, BlindRule)):
    """A policy as it behaves under `okp_gym.CTIFPenalty` with these arguments, for use without the wrapper.

    An agent that trained there is given the wrapper's columns.

    Args:
        policy: Anything that `evaluate` takes.
        bounds: The lowest and the highest density, L and U.
        alpha: The length of the fair window, as a share of the capacity.
        start: The utilization at which it begins.
        price: The density that decisions in the window are held to; without it, to one another.
        enforce: Whether violations are reversed.
        straddle: Whether an item that merely ends inside the window is judged.
        blind: Whether the policy sees only the density of a judged item. That holds for any policy, whichever columns
            it takes, so it keeps no guarantee. One that remembers nothing is then fair.

    Raises:
        ValueError: The policy was built for other bounds, or trained under other wrappers; or the window is blind, and
            the policy has a shield or is enforced.
    """

    def __init__(
        self,
        policy: PolicyLike,
        bounds: tuple[float, float],
        alpha: float,
        start: float = 0.0,
        price: float | None = None,
        enforce: bool = False,
        *,
        straddle: bool = False,
        blind: bool = False,
    ) -> None:
        adapted = AdaptedPolicy.of(policy, name="the wrapped policy")
        names = adapted.observation_names or ()
        shown = names if names[: len(ITEM_NAMES)] == ITEM_NAMES else ITEM_NAMES
        rule = fairness_rule(Bounds.of(bounds), shown, alpha, start, price, enforce, straddle, blind)
        super().__init__(adapted, bounds, rule)
        if CTIF_NAMES[0] in names and self._traits.observation_names == names:
            raise ValueError(_WRONG_ORDER)

    def _appends_to(self, columns: int) -> bool:
        """Also check the wrappers' order for a model that names no columns, by the last observations that it saw."""
        appends = super()._appends_to(columns)
        seen = self._inner.last_seen if appends and self._inner.observation_names is None else None
        if seen is not None and (seen[:, _CTIF_FLAGS] % 1).any():
            raise ValueError(_WRONG_ORDER)
        return appends
