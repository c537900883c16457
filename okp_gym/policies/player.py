"""What a policy is, and the one typed form in which the rest of the code meets it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.rollout import Items
from okp_gym.kernels.rules import COLUMNS, PROGRESS
from okp_gym.kernels.stays import JOB_COLUMNS
from okp_gym.policies.adapters import Function, Model, global_seed
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.instance import Instance, not_for_jobs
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


PolicyLike = Policy | Callable[..., Any]
"""What a user may pass: also a function or a torch module, which `adapters.Function` describes."""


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

    Each member here is the policy's own of that name, if it has one. `about` is a remark for reports, `is_oracle` marks
    a policy that knows the episodes it plays, and without `reveal_horizon` it is never shown the time. Whoever knows
    better may `replace` those three. `adapter` speaks for what has no `predict` fit for a batch of episodes.
    """

    policy: Any
    about: str = ""
    is_oracle: bool = False
    reveal_horizon: bool = True
    adapter: Function | Model | None = None
    seed: tuple[int, int] | None = None

    @classmethod
    def of(cls, given: PolicyLike, bounds: Bounds | None = None, name: str = "the policy") -> "Player":
        """Refuses what is no policy, or was built for other `bounds`."""
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise TypeError(
                f"{name} must be a function, a torch module or an object with a predict method, not {given!r}"
            )
        if not isinstance(given, Player):
            adapter: Function | Model | None = Model(given, name) if Model.is_one(given) else None
            if not hasattr(given, "predict"):
                adapter = Function(given, name)
            about, is_oracle = str(getattr(given, "about", "")), bool(getattr(given, "is_oracle", False))
            horizon = getattr(adapter if isinstance(adapter, Model) else given, "reveal_horizon", True)
            given = cls(given, about, is_oracle, bool(horizon), adapter)
        if bounds is not None:
            check_built_for(given.bounds, bounds, name)
        return given

    @classmethod
    def unwrapped(
        cls, given: PolicyLike, bounds: Bounds, name: str = "the policy", departures: bool | None = False
    ) -> "Player":
        """As `of`, for a policy that must play without any wrapper's columns. None leaves open whether jobs leave."""
        player = cls.of(given, bounds, name)
        if departures and player.is_shielded:
            raise not_for_jobs("the shield")
        if player.columns == JOB_COLUMNS and departures is False:
            raise ValueError(
                f"{name} expects the {JOB_COLUMNS} numbers of jobs that leave, and these items have no durations"
            )
        if player.columns not in (None, COLUMNS, JOB_COLUMNS):
            raise ValueError(
                f"{name} expects {player.columns} numbers in an observation, not {COLUMNS}. If it trained under "
                "CTIFPenalty or Shield, pass baselines.under_wrappers(policy, env), or wrap it in baselines.UnderCTIF "
                "or baselines.Shielded with the same settings."
            )
        return player

    @property
    def class_name(self) -> str:
        return type(self.policy).__name__

    @property
    def role(self) -> str:
        """Where reports group it: "learned", as for any model with an observation space; "oracle"; or nothing."""
        usual = self.adapter.role if isinstance(self.adapter, Function) else "learned" if self.columns else ""
        role = getattr(self.policy, "role", usual)
        return role if role in ("learned", "oracle") else ""

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The densities that it was built for."""
        return getattr(self.policy, "bounds", None)

    @property
    def columns(self) -> int | None:
        """How wide an observation it expects, by its `observation_space`."""
        if isinstance(self.adapter, Function):
            return self.adapter.columns
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        return shape[-1] if shape else None

    @property
    def job_columns(self) -> int:
        """How much it is shown of jobs that leave: everything, unless it was made for the first four numbers."""
        if isinstance(self.adapter, Function) and self.adapter.takes(JOB_COLUMNS):
            return JOB_COLUMNS
        return self.columns or JOB_COLUMNS

    @property
    def is_shielded(self) -> bool:
        return bool(getattr(self.policy, "is_shielded", False))

    @property
    def last_seen(self) -> Floats | None:
        """Some observations from its training."""
        return getattr(self.adapter or self.policy, "last_seen", None)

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
        policy = self.policy.for_episodes(briefing) if hasattr(self.policy, "for_episodes") else self.policy
        return replace(self, policy=policy, seed=(briefing.seed, briefing.first))

    def seeded(self) -> AbstractContextManager[None]:
        """While this lasts, a briefed policy that draws from the global generators repeats itself."""
        return nullcontext() if self.seed is None else global_seed(np.random.SeedSequence(self.seed))

    def posting(self, count: int) -> Posting | None:
        """The short cut past `predict`, for a policy whose decisions are nothing but a price set by utilization."""
        if hasattr(self.policy, "posting") and in_step_with(self.policy, "posting", "predict"):
            return self.policy.posting(count)
        return None

    def mean_value(self, instance: Instance) -> float | None:
        """For a randomized policy that can work it out."""
        known = hasattr(self.policy, "mean_value") and in_step_with(self.policy, "mean_value", "predict", "price")
        return self.policy.mean_value(instance) if known else None

    def marks(self, state: State) -> int:
        """For a policy with a posting: a count that rises whenever a refusal may have changed its state."""
        return self.policy.marks(state) if hasattr(self.policy, "marks") else 0

    def quote(self, observation: Floats, state: State) -> float | None:
        """The lowest density that it would accept in place of the observed one, if it posts a price."""
        return self.policy.quote(self._as_trained(observation), state) if hasattr(self.policy, "quote") else None

    def predict(
        self,
        observation: Floats,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Ints, State]:
        """One checked action for each row of a batch."""
        actions, state = (self.adapter or self.policy).predict(
            self._as_trained(observation), state=state, episode_start=episode_start, deterministic=deterministic
        )
        return checks.actions(actions, len(observation)), state

    def _as_trained(self, rows: Floats) -> Floats:
        if not self.reveal_horizon:
            rows = rows.copy()
            rows[:, PROGRESS] = 0.0
        return rows


def in_step_with(policy: object, short_cut: str, *methods: str) -> bool:
    """Whether a short cut still stands for some methods: not so in a subclass that overrides only those."""
    for kind in type(policy).__mro__:
        if any(name in vars(kind) for name in (short_cut, *methods)):
            return short_cut in vars(kind)
    return True
