"""Predictors that cheat, for experiments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import EpisodeInfo
from okp_gym.problem import Instance, best_threshold, critical_thresholds, packable_range

TARGETS = ("critical", "best")
_NEEDS_ITEMS = "an oracle needs the episode's items in advance, so it works only in evaluate, audit and stress"


def check_target(target: str) -> str:
    if target not in TARGETS:
        raise ValueError(f"target must be 'critical' or 'best', not {target!r}")
    return target


def hindsight_price(instance: Instance, target: str, gamma: Any) -> Any:
    """The target's true value for a γ or an array of them; infinite where nothing fits, as any price will do."""
    if math.isinf(packable_range(instance)[0]):
        return np.full(np.shape(gamma), math.inf)[()]
    if target == "critical":
        return critical_thresholds(instance, np.asarray(gamma))
    return np.full(np.shape(gamma), best_threshold(instance))[()]


@dataclass(frozen=True)
class Hindsight:
    """A stand-in for a predictor that looks at the coming episode, and so tells the true price.

    Args:
        target: "critical" for d*_γ, or "best" for the best constant price.
        noise: σ. The price is multiplied by 1 + N(0, σ²).
        seed: Fixes the noise. Without it, `evaluate`'s seed does.

    Raises:
        ValueError: The target is neither of those.
    """

    target: str = "critical"
    noise: float = 0.0
    seed: int | None = None

    is_oracle = True

    def __post_init__(self) -> None:
        check_target(self.target)
        checks.non_negative("noise", self.noise)

    def __call__(self, history: Sequence[Instance], context: Floats, gamma: float) -> float:
        raise ValueError(_NEEDS_ITEMS)

    def foresee(self, briefing: EpisodeInfo, gamma: float) -> list[float]:
        """For `evaluate`: look at the coming episodes.

        Args:
            briefing: It holds the coming episodes.
            gamma: For the critical target.

        Returns:
            A price for each episode.

        Raises:
            ValueError: The episodes are not known, as at a live desk.
        """
        from scipy.special import ndtri

        if briefing.upcoming is None:
            raise ValueError(_NEEDS_ITEMS)
        errors = self.noise * ndtri(briefing.uniforms(self.seed))
        exact = [hindsight_price(instance, self.target, gamma) for instance in briefing.upcoming]
        return [price * (1 + error) for price, error in zip(exact, errors.tolist(), strict=True)]

    @property
    def about(self) -> str:
        noise = f", with noise σ = {self.noise:g}" if self.noise else ""
        return f"told the episode's own {self.target} price{noise}"
