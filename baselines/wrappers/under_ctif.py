"""A policy as it behaves under `CTIFPenalty`, for use without that wrapper."""

from __future__ import annotations

from baselines.wrappers.wrapped import Wrapped
from okp_gym.arrays import Floats
from okp_gym.guards import FairnessGuard
from okp_gym.policies import CTIF_NAMES, PolicyLike, State, from_end
from okp_gym.problem import Window

_CTIF_FLAGS = [from_end(CTIF_NAMES, name) for name in ("ctif_judged", "ctif_any_accepted", "ctif_any_rejected")]
_WRONG_ORDER = (
    "the last five numbers that this policy saw in training were not CTIFPenalty's. The environment's outermost "
    "wrapper goes innermost around the policy, as baselines.under_wrappers(policy, env) does."
)


class UnderCTIF(Wrapped[FairnessGuard]):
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

    Raises:
        ValueError: The policy was built for other bounds, or trained under other wrappers.
    """

    _kind = FairnessGuard
    _added_names = CTIF_NAMES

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
    ) -> None:
        super().__init__(policy, bounds)
        self.fair_window = Window.of(alpha, start)
        self._price = price
        self._enforce = enforce
        self._straddle = straddle
        self.window_is_proven = bool(enforce) and price is not None
        names = self._inner.observation_names or ()
        if CTIF_NAMES[0] in names and self.observation_names == names:
            raise ValueError(_WRONG_ORDER)

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The proven worst case at some weights.

        Args:
            max_weight: The largest share of the capacity that an item that fits takes.

        Returns:
            A limit on OPT/ALG, which is infinite or None where none is proven.
        """
        return None if self._enforce else self._inner.finite_weight_ratio(max_weight)

    def quote(self, observation: Floats, state: State) -> float | None:
        return None if self._enforce else self._advice(observation, state)[1]

    def _appends_to(self, columns: int) -> bool:
        """An older model has no names. Its last observations tell whether the wrappers are in their order."""
        appends = super()._appends_to(columns)
        seen = self._inner.last_seen if appends and self._inner.observation_names is None else None
        if seen is not None and (seen[:, _CTIF_FLAGS] % 1).any():
            raise ValueError(_WRONG_ORDER)
        return appends

    def _guard(self, count: int) -> FairnessGuard:
        return FairnessGuard(count, self.bounds, self.fair_window, self._price, self._enforce, self._straddle)
