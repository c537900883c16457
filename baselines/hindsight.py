"""Predictors that cheat, for experiments."""

from collections.abc import Sequence
from dataclasses import dataclass

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import EpisodeInfo, in_step_with
from okp_gym.problem import Instance, check_target, true_prices

_NEEDS_ITEMS = "an oracle needs the episode's items in advance, so it works only in evaluate, audit and stress"
_SCALING = "To make its price too low or too high, give Hindsight a factor, as in Hindsight(factor=0.1)."


@dataclass(frozen=True)
class Hindsight:
    """A stand-in for a predictor that looks at the coming episode, and so tells the true price.

    Args:
        target: "critical" for d*_γ, or "best" for the best constant price.
        noise: σ. The price is multiplied by 1 + N(0, σ²).
        seed: Fixes the noise. Without it, `evaluate`'s seed does.
        factor: The price is also multiplied by this, so that it errs in one direction: 0.5 gives half the true price.

    Raises:
        ValueError: The target is neither of those, the noise is negative, or the factor is not positive.
    """

    target: str = "critical"
    noise: float = 0.0
    seed: int | None = None
    factor: float = 1.0

    is_oracle = True

    def __post_init__(self) -> None:
        check_target(self.target)
        checks.non_negative("noise", self.noise)
        checks.positive("factor", self.factor)

    def __call__(self, history: Sequence[Instance], context: Floats, gamma: float) -> float:
        raise ValueError(f"{_NEEDS_ITEMS}, and cannot be called from another predictor. {_SCALING}")

    def foresee(self, briefing: EpisodeInfo, gamma: float) -> list[float]:
        """For `evaluate`: look at the coming episodes.

        Args:
            briefing: It holds the coming episodes.
            gamma: For the critical target.

        Returns:
            A price for each episode.

        Raises:
            ValueError: The episodes are not known, as at a live desk, or a subclass has overridden `__call__`.
        """
        from scipy.special import ndtri

        if not in_step_with(self, "foresee", "__call__"):
            raise ValueError(f"{type(self).__name__} overrides __call__, which is never asked of an oracle. {_SCALING}")
        if briefing.upcoming is None:
            raise ValueError(_NEEDS_ITEMS)
        errors = self.noise * ndtri(briefing.uniforms(self.seed))
        exact = true_prices(briefing.upcoming, self.target, gamma).tolist()
        return [self.factor * price * (1 + error) for price, error in zip(exact, errors.tolist(), strict=True)]

    @property
    def gives_critical_price(self) -> bool:
        """Whether it tells d*_γ without any error, which is what a consistency assumes."""
        is_unchanged = type(self).foresee is Hindsight.foresee
        return is_unchanged and self.target == "critical" and self.factor == 1 and not self.noise

    @property
    def about(self) -> str:
        noise = f", with noise σ = {self.noise:g}" if self.noise else ""
        times = "" if self.factor == 1 else f"{self.factor:g} times "
        return f"told {times}the episode's own {self.target} price{noise}"
