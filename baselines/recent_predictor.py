"""A price from the last few episodes, which needs no training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.learned.experts import FittedExperts, Past
from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.problem import Bounds, Instance, check_target

RECENT_PAST = "the recent past"


@dataclass(frozen=True)
class RecentPredictor:
    """Predicts a price from the last 32 episodes. It is the simple rival of a learned predictor.

    It weighs the episodes by their age, at five rates of forgetting, and favours the rates that have lately done best.
    It skips those with nothing to pack. If that leaves none, it asks L, which turns nobody away.

    Args:
        bounds: The lowest and the highest density, L and U.
        target: "best", for the fixed price that would have earned most in those episodes; or "critical", for the median
            of their d*_γ.

    Raises:
        ValueError: The bounds or the target are not valid.

    >>> from okp_gym import Instance
    >>> RecentPredictor((1, 100), "critical")([Instance([4, 20], [0.5, 0.5])])
    40.0
    """

    bounds: Bounds
    target: str = "best"

    method = RECENT_PAST
    needs_history = True
    trained_on = ()
    notes = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        check_target(self.target)

    @property
    def about(self) -> str:
        """A description, for reports."""
        return f"predicts the {self.target} price from the last few episodes, with no training"

    def __call__(
        self, history: Sequence[Instance] = (), context: Floats | Sequence[float] = (), gamma: float = 1.0
    ) -> float:
        """Predict the coming episode's price.

        Args:
            history: The earlier episodes, oldest first.
            context: It is not used.
            gamma: The γ of d*_γ. The price never rises with it, and the best price does not depend on it.

        Returns:
            A price within the bounds.
        """
        past = Past(history, self.bounds, self.target)
        checks.fraction("gamma", gamma)
        if not past.episodes:
            return self.bounds.low
        lowest = np.full((len(past.episodes) + 1, 1), self.bounds.low)
        return past.choice(FittedExperts(lambda _: lowest, votes=np.zeros(1)), gamma).price

    @property
    def content(self) -> dict[str, Any]:
        """What its file holds."""
        return {"kind": "recent", "bounds": self.bounds, "target": self.target}

    def save(self, path: storage.StrPath) -> None:
        """Write a file that `load_predictor` and `okp train agent --predictor` take.

        Args:
            path: The JSON file.
        """
        storage.save("predictor", path, self.content)
