"""The one typed form in which the rest of the code meets any policy."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import PROGRESS, Names
from okp_gym.policies.functions import Function
from okp_gym.policies.inheritance import in_step_with, is_ours, is_stock_model, overridden, still_holds
from okp_gym.policies.models import Model
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.policies.protocol import PolicyLike, PriceFunction, State
from okp_gym.policies.seeding import global_seed
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping
from okp_gym.problem.shapes import Problem
from okp_gym.problem.window import Window

ALGORITHMS = ("ZCL", "ECT", "LA-ECT")
_CLAIMS = ("competitive_ratio", "finite_weight_ratio", "fair_window")


@dataclass(frozen=True)
class AdaptedPolicy:
    """A policy with every optional ability filled in. Nothing else looks for attributes on a policy.

    Each member here is the policy's own of that name, if it has one and that still holds. Whoever knows better may
    `replace` these:

    about: a remark for reports.
    is_oracle: whether it knows what nobody would.
    reveal_horizon: whether it may be shown the time.
    bounds: the densities that it was built for.
    timekeeping: how it was told the time when it was trained or tuned.
    problem: the kind of problem that it was trained for, if it says.
    observation_names: the columns that it was made for, if it says.
    counting: how it is to be told the time where there is no clock, in place of that.
    own_seed: what fixes its draws, in place of the run's seed.
    """

    policy: Any
    about: str = ""
    is_oracle: bool = False
    reveal_horizon: bool = True
    bounds: tuple[float, float] | None = None
    timekeeping: Timekeeping | None = None
    problem: Problem | None = None
    observation_names: Names | None = None
    counting: Timekeeping | None = None
    own_seed: int | None = None
    # It speaks for what has no `predict` fit for a batch of episodes.
    adapter: Function | Model | None = None
    briefing: EpisodeInfo | None = None
    unbriefed: "AdaptedPolicy | None" = None

    @classmethod
    def of(
        cls, given: PolicyLike, bounds: Bounds | None = None, name: str = "the policy", rewrapped: bool = False
    ) -> "AdaptedPolicy":
        """Refuses what is no policy, or was built for other `bounds`.

        With `rewrapped`, the caller repeats whatever the policy's wrappers did to its observations.
        """
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise TypeError(
                f"{name} must be a function, a torch module or an object with a predict method, not {given!r}"
            )
        if not isinstance(given, AdaptedPolicy):
            adapter: Function | Model | None = None
            if Model.is_one(given):
                adapter = Model(given, name, rewrapped)
            elif not hasattr(given, "predict"):
                adapter = Function(given, name)
            setting = adapter if isinstance(adapter, Model) else given
            problem = getattr(setting, "problem", None)
            names = getattr(setting, "observation_names", None)
            given = cls(
                given,
                about=str(getattr(given, "about", "")),
                is_oracle=bool(getattr(given, "is_oracle", False)),
                reveal_horizon=bool(getattr(setting, "reveal_horizon", True)),
                bounds=getattr(given, "bounds", getattr(setting, "bounds", None)),
                timekeeping=getattr(setting, "timekeeping", None),
                problem=problem if isinstance(problem, Problem) else None,
                observation_names=None if names is None else tuple(names),
                adapter=adapter,
            )
        if bounds is not None:
            check_built_for(given.bounds, bounds, name)
        return given

    def takes(self, columns: int) -> bool:
        """For a policy that declares no names: whether it works on observations of this width."""
        if isinstance(self.adapter, Function) and self.columns is None:
            return self.adapter.failure(columns) is None
        added = getattr(self.policy, "added_columns", None)
        if self.inner is not None and added is not None:
            return self.inner.takes(columns) or self.inner.takes(columns + added)
        return self.columns in (None, columns)

    @property
    def class_name(self) -> str:
        return type(self.policy).__name__

    @property
    def is_function(self) -> bool:
        """Or a torch module."""
        return isinstance(self.adapter, Function)

    @property
    def role(self) -> str:
        """Where reports group it: "learned", as for any model with an observation space; "oracle"; or nothing."""
        usual = "learned" if self.columns else ""
        if isinstance(self.adapter, Function):
            usual = self.adapter.role
        role = getattr(self.policy, "role", usual)
        return role if role in ("learned", "oracle") else ""

    @property
    def method(self) -> str:
        """For a learned policy, what did the work."""
        return str(getattr(self.policy, "method", ""))

    @property
    def algorithm(self) -> str:
        """Which of the paper's three it is, if any: "ZCL", "ECT" or "LA-ECT"."""
        declared = self._claim("algorithm")
        return declared if declared in ALGORITHMS else ""

    @property
    def inner(self) -> "AdaptedPolicy | None":
        """The policy that this one wraps, if it is one of this project's wrappers."""
        inner = getattr(self.policy, "inner_player", None)
        return inner if isinstance(inner, AdaptedPolicy) else None

    @property
    def innermost(self) -> "AdaptedPolicy":
        return self if self.inner is None else self.inner.innermost

    @property
    def memoryless(self) -> bool:
        """Whether it is known to keep nothing between calls but its `state`, so that episodes may share those calls."""
        declared = self._claim("memoryless")
        if declared is not None:
            return bool(declared)
        if isinstance(self.adapter, Function):
            return self.adapter.memoryless
        if any(map(is_ours, type(self.policy).__mro__)) and not overridden(self.policy):
            return self.inner is None or self.inner.memoryless
        return is_stock_model(self.policy) or (self.inner is None and self.posting(1) is not None)

    @property
    def doubts(self) -> list[str]:
        """What results must say of it, each as a sentence that lacks only its name."""
        doubts = [] if self.inner is None else self.inner.doubts
        if self.adapter is not None:
            doubts += self.adapter.doubts
        if any(getattr(self.policy, claim, None) and not still_holds(self.policy, claim) for claim in _CLAIMS):
            changed = ", ".join(overridden(self.policy)) or "predict"
            doubts.append(f"has its own {changed}, so the guarantee and the fair window that it inherits do not count.")
        return doubts

    @property
    def columns(self) -> int | None:
        """How wide an observation it expects, by its names or its `observation_space`."""
        if self.observation_names is not None:
            return len(self.observation_names)
        if getattr(self.adapter, "_has_one_width", False):
            return getattr(self.adapter, "columns", None)
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        return shape[-1] if shape else None

    @property
    def booking_terms(self) -> Any:
        """The terms of its shield for jobs and bookings, if it has one. Whoever plays it must run that shield."""
        return self._claim("booking_terms")

    @property
    def adviser(self) -> "AdaptedPolicy":
        """The policy inside that shield, or else this one."""
        return self if self.booking_terms is None or self.inner is None else self.inner

    @property
    def departures(self) -> bool | None:
        """Whether it was made for stays that end. None if it does not say, or would suit either."""
        if self.problem is Problem.BOOKINGS:
            return getattr(self.innermost.policy, "departures", None)
        return True if self.problem is Problem.JOBS else None

    @property
    def needs_calendar(self) -> bool:
        return self.problem is Problem.BOOKINGS or self.booking_terms is not None

    @property
    def is_shielded(self) -> bool:
        """Whether it has the shield of one knapsack."""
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
    def reads_time(self) -> bool:
        """Whether the time may sway its decisions. Of a user's own policy that must be assumed."""
        stated = getattr(self.policy, "reads_time", None)
        if "reads_time" in getattr(self.policy, "__dict__", ()):
            holds = still_holds(self.policy, "reads_time")
        else:
            holds = in_step_with(self.policy, "reads_time", "predict")
        if stated is None or not holds:
            return self.reveal_horizon and self.innermost.reveal_horizon
        return self.reveal_horizon and bool(stated)

    def told(self, has_clock: bool) -> Timekeeping:
        """How it is told the time: by the clock if there is one, or as was asked, or as it was in training."""
        if not self.reads_time:
            return HIDDEN
        if has_clock:
            return CLOCK
        if self.counting is not None:
            return self.counting
        return Timekeeping.counting(self.timekeeping.horizon if self.timekeeping else None)

    @property
    def competitive_ratio(self) -> float | None:
        return self._claim("competitive_ratio")

    @property
    def in_expectation(self) -> bool:
        """Whether its ratios bound OPT over its expected value."""
        return bool(getattr(self.policy, "in_expectation", False))

    @property
    def fair_window(self) -> Window | None:
        window = self._claim("fair_window")
        return None if window is None else Window(*window)

    @property
    def window_is_proven(self) -> bool:
        """False where the window is only what an agent trained for."""
        return bool(getattr(self.policy, "window_is_proven", True))

    @cached_property
    def quotes(self) -> bool:
        stale = "predict" in overridden(self.policy) and not in_step_with(self.policy, "quote", "predict")
        return hasattr(self.policy, "quote") and not stale

    def finite_weight_ratio(self, max_weight: float) -> float | None:
        """The proven ratio when no item that fits weighs more than `max_weight` of the capacity."""
        ratio_at = self._claim("finite_weight_ratio")
        return None if ratio_at is None else ratio_at(max_weight)

    def for_episodes(self, briefing: EpisodeInfo) -> "AdaptedPolicy":
        """The policy with its predictions and draws made for those episodes."""
        if self.own_seed is not None:
            briefing = replace(briefing, seed=self.own_seed)
        policy = self.policy
        if hasattr(policy, "for_episodes"):
            with global_seed(np.random.SeedSequence((briefing.seed, briefing.first, 1))):  # A predictor may draw too.
                policy = policy.for_episodes(briefing)
        return replace(self, policy=policy, briefing=briefing, unbriefed=self)

    def alone(self, row: int) -> "AdaptedPolicy":
        """After `for_episodes`: the same for just one of those episodes."""
        assert self.unbriefed is not None and self.briefing is not None
        briefing = self.briefing.alone(row)
        if hasattr(type(self.policy), "_for_one_episode"):  # A wrapper keeps the prediction that it has been given.
            return replace(self, policy=self.policy._for_one_episode(row), briefing=briefing)
        return self.unbriefed.for_episodes(briefing)

    def seeded(self) -> AbstractContextManager[None]:
        """While this lasts, a briefed policy that draws from the global generators repeats itself."""
        if self.briefing is None:
            return nullcontext()
        return global_seed(np.random.SeedSequence((self.briefing.seed, self.briefing.first)))

    def posting(self, count: int) -> PriceFunction | None:
        """The short cut past `predict`, for a policy whose decisions are nothing but a price set by utilization."""
        if hasattr(self.policy, "posting") and in_step_with(self.policy, "posting", "predict"):
            return self.policy.posting(count)
        return None

    def needs_replay(self, state: State) -> bool:
        """Whether any request may have left a mark on it, so that a saved desk must keep them all."""
        return not ((state is None and self.memoryless) or self.posting(1) is not None)

    def mean_value(self, instance: Instance) -> float | None:
        """For a randomized policy that can work it out."""
        known = hasattr(self.policy, "mean_value") and in_step_with(self.policy, "mean_value", "predict", "price")
        return self.policy.mean_value(instance) if known else None

    def marks(self, state: State) -> int:
        """For a policy with a posting: a count that rises whenever a refusal may have changed its state."""
        return self.policy.marks(state) if hasattr(self.policy, "marks") else 0

    def quote(self, observation: Floats, state: State) -> float | None:
        """The lowest density that it would accept in place of the observed one, if it posts a price."""
        return self.policy.quote(self._as_trained(observation), state) if self.quotes else None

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

    def _claim(self, name: str) -> Any:
        claim = getattr(self.policy, name, None)
        return claim if claim is not None and still_holds(self.policy, name) else None
