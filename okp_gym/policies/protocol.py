"""What a policy is."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.rollout import Items

State = Any
"""Whatever a policy hands back in order to be given it again. Only that policy looks inside."""

Answer = tuple[Ints | np.int64, State]
"""What `predict` returns: one action for one observation or an array for a batch, and the state."""


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`. `Traits` lists what else it may have."""

    def predict(
        self, observation: Any, state: State = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, State]: ...


PolicyLike = Policy | Callable[..., Any]
"""What a user may pass: also a function or a torch module, which `functions.Function` describes."""


class PriceGuard(Protocol):
    """A guard that can take prices as advice in compiled code."""

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]: ...


class PriceFunction(NamedTuple):
    """A price for each episode's utilization, which is final or is advice to a shield.

    With a `curve` that gives the same final prices, play needs no Python at all.
    """

    prices: Callable[[Floats], Floats]
    curve: Curve | None = None
    shield: PriceGuard | None = None
