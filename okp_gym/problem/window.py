"""The stretch of utilization in which decisions must be fair."""

from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.kernels.rules import EDGE


class Window(NamedTuple):
    """The utilizations from `start` to `end`. A policy bound to several episodes has arrays here."""

    start: Any
    end: Any

    @classmethod
    def of(cls, alpha: float, start: float = 0.0) -> "Window":
        """The window of length α from `start`, checked."""
        end = checks.fraction("start", start) + checks.fraction("alpha", alpha)
        if end > 1 + EDGE:
            raise ValueError(f"the fair window ends past the capacity: start + alpha = {end:g} is above 1")
        return cls(float(start), min(end, 1.0))

    @classmethod
    def stated(cls, given: Any, name: str) -> "Window":
        """The window whose start and end a policy states, checked. Any part outside the knapsack is cut off."""
        try:
            start, end = map(float, given)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must give a start and an end, such as (0, 0.5), not {given!r}") from None
        if not start <= end:
            raise ValueError(f"{name} gives ({start:g}, {end:g}), but a window's end must not lie before its start")
        return cls(min(max(start, 0.0), 1.0), min(max(end, 0.0), 1.0))

    @classmethod
    def if_given(cls, alpha: float | None, start: float) -> "Window | None":
        if alpha is None and start:
            raise ValueError("start places a window of length alpha, so it needs alpha")
        return None if alpha is None else cls.of(alpha, start)

    def of_episode(self, row: int) -> "Window":
        """The window in one of the episodes, with plain numbers."""
        return Window(*(float(edge[row] if np.ndim(edge) else edge) for edge in self))

    @property
    def alpha(self) -> Any:
        return self.end - self.start

    def __str__(self) -> str:
        return f"[{self.start:.3g}, {self.end:.3g}]"
