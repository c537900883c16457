"""What a policy is, and the one typed form in which the rest of the code meets it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.rollout import Items
from okp_gym.kernels.rules import COLUMNS
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.instance import Instance
from okp_gym.problem.window import Window

State = Any
"""Whatever a policy hands back in order to be given it again. Only that policy looks inside."""

Verdict = tuple[Ints | np.int64, State]
"""What `predict` returns: one action for one observation or an array for a batch, and the state."""


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`. `Player` lists what else it may have."""

    def predict(
        self, observation: Any, state: State = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, State]: ...


class Overseer(Protocol):
    """A guard that can take prices as advice in compiled code."""

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]: ...


class Posting(NamedTuple):
    """A price for each episode's utilization, which is final or is advice to a shield.

    With a `curve` that gives the same final prices, play needs no Python at all.
    """

    prices: Callable[[Floats], Floats]
    curve: Curve | None = None
    shield: Overseer | None = None


@dataclass(frozen=True)
class Player:
    """A policy with every optional ability filled in. Nothing else looks for attributes on a policy.

    Each member here is the policy's own of that name, if it has one. `about` is a remark for reports, and
    `is_oracle` marks a policy that knows the episodes it plays; whoever knows better may `replace` those two.
    """

    policy: Policy
    about: str = ""
    is_oracle: bool = False

    @classmethod
    def of(cls, given: Policy, bounds: Bounds | None = None, name: str = "the policy") -> "Player":
        """Refuses what is no policy, or was built for other `bounds`."""
        if isinstance(given, type) or not hasattr(given, "predict"):
            raise TypeError(f"{name} must be an object with a predict method, not {given!r}")
        if not isinstance(given, Player):
            given = cls(given, str(getattr(given, "about", "")), bool(getattr(given, "is_oracle", False)))
        if bounds is not None:
            check_built_for(given.bounds, bounds, name)
        return given

    @classmethod
    def unwrapped(cls, given: Policy, bounds: Bounds, name: str = "the policy") -> "Player":
        """As `of`, for a policy that must play the environment without any wrapper's columns."""
        player = cls.of(given, bounds, name)
        if player.columns not in (None, COLUMNS):
            raise ValueError(
                f"{name} expects {player.columns} numbers in an observation, not {COLUMNS}. If it trained under "
                "CTIFPenalty or Shield, wrap it in baselines.UnderCTIF or baselines.Shielded with the same settings."
            )
        return player

    @property
    def class_name(self) -> str:
        return type(self.policy).__name__

    @property
    def role(self) -> str:
        """Where reports group it: "learned", as for any model with an observation space; "oracle"; or nothing."""
        role = getattr(self.policy, "role", "learned" if self.columns else "")
        return role if role in ("learned", "oracle") else ""

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The densities that it was built for."""
        return getattr(self.policy, "bounds", None)

    @property
    def columns(self) -> int | None:
        """How wide an observation it expects, by its `observation_space`."""
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        return shape[-1] if shape else None

    @property
    def max_weight(self) -> float | None:
        """The largest share of the capacity that it may be offered."""
        return getattr(self.policy, "max_weight", None)

    @property
    def needs_horizon(self) -> bool:
        return bool(getattr(self.policy, "needs_horizon", False))

    @property
    def competitive_ratio(self) -> float | None:
        return getattr(self.policy, "competitive_ratio", None)

    @property
    def in_expectation(self) -> bool:
        """Whether its ratios bound OPT over its expected value."""
        return bool(getattr(self.policy, "in_expectation", False))

    @property
    def fair_window(self) -> Window | None:
        window = getattr(self.policy, "fair_window", None)
        return None if window is None else Window(*window)

    @property
    def quotes(self) -> bool:
        return hasattr(self.policy, "quote")

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        return self.policy.finite_weight_ratio(max_weight) if hasattr(self.policy, "finite_weight_ratio") else None

    def for_episodes(self, briefing: Briefing) -> "Player":
        """The player with its predictions and draws made for those episodes."""
        return (
            replace(self, policy=self.policy.for_episodes(briefing)) if hasattr(self.policy, "for_episodes") else self
        )

    def posting(self, count: int) -> Posting | None:
        """The short cut past `predict`, for a policy whose decisions are nothing but a price set by utilization."""
        if hasattr(self.policy, "posting") and in_step_with(self.policy, "posting", "predict"):
            return self.policy.posting(count)
        return None

    def mean_value(self, instance: Instance) -> float | None:
        """For a randomized policy that can work it out."""
        known = hasattr(self.policy, "mean_value") and in_step_with(self.policy, "mean_value", "predict", "price")
        return self.policy.mean_value(instance) if known else None  # type: ignore[attr-defined]

    def marks(self, state: State) -> int:
        """For a policy with a posting: a count that rises whenever a refusal may have changed its state."""
        return self.policy.marks(state) if hasattr(self.policy, "marks") else 0

    def quote(self, observation: Floats, state: State) -> float | None:
        """The lowest density that it would accept in place of the observed one, if it posts a price."""
        return self.policy.quote(observation, state) if hasattr(self.policy, "quote") else None

    def predict(
        self,
        observation: Floats,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Ints, State]:
        """One checked action for each row of a batch."""
        actions, state = self.policy.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic
        )
        return checks.actions(actions, len(observation)), state


def in_step_with(policy: object, short_cut: str, *methods: str) -> bool:
    """Whether a short cut still stands for some methods: not so in a subclass that overrides only those."""
    for kind in type(policy).__mro__:
        if any(name in vars(kind) for name in (short_cut, *methods)):
            return short_cut in vars(kind)
    return True
