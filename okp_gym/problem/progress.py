"""What the fourth number of an observation says of the time."""

from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, Ints, read_only
from okp_gym.problem.instance import Instance
from okp_gym.problem.variants import with_progress


class Timekeeping(NamedTuple):
    """How a policy is told the time. For item i of n, the progress is:

    hidden: 0.
    exact: i/n, which gives n away after one step.
    expected: min(i, N - 1)/N, where N is the `horizon`, the number of items expected.
    clock: what the instance states, which is the share of the opening time that has passed.
    """

    kind: str
    horizon: int | None = None

    @classmethod
    def counting(cls, horizon: int | None) -> "Timekeeping":
        """Tell the time by the expected count if there is one, and else by the exact one."""
        return EXACT if horizon is None else cls("expected", horizon)

    @classmethod
    def restored(cls, stored: Any) -> "Timekeeping":
        """Rebuild a `Timekeeping` from the pair that a file holds."""
        kind, horizon = stored
        if kind not in ("hidden", "exact", "expected", "clock"):
            raise ValueError(f"{kind!r} is no way to tell the time")
        return cls(kind, checks.whole("horizon", horizon) if kind == "expected" else None)

    def __str__(self) -> str:
        if self.kind == "expected":
            return f"the expected length ({self.horizon:,} items)"
        words = {"hidden": "nothing of the time", "exact": "each episode's exact length", "clock": "the clock"}
        return words[self.kind]


HIDDEN = Timekeeping("hidden")
EXACT = Timekeeping("exact")
CLOCK = Timekeeping("clock")


def checked_horizon(horizon: int | None, reveal_horizon: bool = True) -> int | None:
    if horizon is None:
        return None
    if not reveal_horizon:
        raise ValueError("horizon= sets the time that is shown, and reveal_horizon=False hides it: give one of them")
    return checks.whole("horizon", horizon)


def expected_progress(seen: Ints | int, horizon: int) -> Any:
    """Return the progress after `seen` items. It stops short of 1, since another may always come."""
    return np.minimum(seen, horizon - 1) / horizon


def progress_of(instance: Instance, horizon: int | None = None) -> Floats:
    """What each item is shown with: the instance's own progress, or else the expected or the exact count."""
    if instance.progress is not None:
        return instance.progress
    count = len(instance)
    return read_only(expected_progress(np.arange(count), horizon or count))


def stamped(instance: Instance, horizon: int | None = None) -> Instance:
    """The instance with `progress_of` written into it, so that it is shown alike wherever it is played."""
    return with_progress(instance, progress_of(instance, horizon))
