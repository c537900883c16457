"""What a policy is, and the one typed form in which the rest of the code meets it."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.rollout import Items
from okp_gym.kernels.rules import COLUMNS, JOB_COLUMNS, PROGRESS
from okp_gym.kernels.shield.bookings import SHIELD_COLUMNS
from okp_gym.policies.functions import Function, global_seed
from okp_gym.policies.inheritance import in_step_with, overridden, still_holds
from okp_gym.policies.models import Model
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.instance import Instance, not_for_items
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.window import Window

_CLAIMS = ("competitive_ratio", "finite_weight_ratio", "fair_window")

State = Any
"""Whatever a policy hands back in order to be given it again. Only that policy looks inside."""

Answer = tuple[Ints | np.int64, State]
"""What `predict` returns: one action for one observation or an array for a batch, and the state."""


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`. `Player` lists what else it may have."""

    def predict(
        self, observation: Any, state: State = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, State]: ...


PolicyLike = Policy | Callable[..., Any]
"""What a user may pass: also a function or a torch module, which `adapters.Function` describes."""


class PriceGuard(Protocol):
    """A guard that can take prices as advice in compiled code."""

    def until_packed(self, cursors: Records, items: Items, packed: Bools, prices: Floats) -> tuple[Floats, int]: ...


class Posting(NamedTuple):
    """A price for each episode's utilization, which is final or is advice to a shield.

    With a `curve` that gives the same final prices, play needs no Python at all.
    """

    prices: Callable[[Floats], Floats]
    curve: Curve | None = None
    shield: PriceGuard | None = None


class View(NamedTuple):
    """A policy is shown the first so many `columns` of an observation, and then perhaps those of its `shield`."""

    columns: int
    shield: int = 0


@dataclass(frozen=True)
class Player:
    """A policy with every optional ability filled in. Nothing else looks for attributes on a policy.

    Each member here is the policy's own of that name, if it has one and that still holds. Whoever knows better may
    `replace` these:

    about: a remark for reports.
    is_oracle: whether it knows what nobody would.
    reveal_horizon: whether it may be shown the time.
    bounds: the densities that it was built for.
    timekeeping: how it was told the time when it was trained or tuned.
    problem: the kind of problem that it was trained for, if it says.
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
    counting: Timekeeping | None = None
    own_seed: int | None = None
    # It speaks for what has no `predict` fit for a batch of episodes.
    adapter: Function | Model | None = None
    briefing: Briefing | None = None
    unbriefed: "Player | None" = None

    @classmethod
    def of(
        cls, given: PolicyLike, bounds: Bounds | None = None, name: str = "the policy", rewrapped_to: int | None = None
    ) -> "Player":
        """Refuses what is no policy, or was built for other `bounds`.

        A caller that repeats the work of the policy's wrappers gives the width of the result as `rewrapped_to`.
        """
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise TypeError(
                f"{name} must be a function, a torch module or an object with a predict method, not {given!r}"
            )
        if not isinstance(given, Player):
            adapter: Function | Model | None = None
            if Model.is_one(given):
                adapter = Model(given, name, rewrapped=rewrapped_to is not None)
            elif not hasattr(given, "predict"):
                adapter = Function(given, name, rewrapped_to)
            setting = adapter if isinstance(adapter, Model) else given
            problem = getattr(setting, "problem", None)
            given = cls(
                given,
                about=str(getattr(given, "about", "")),
                is_oracle=bool(getattr(given, "is_oracle", False)),
                reveal_horizon=bool(getattr(setting, "reveal_horizon", True)),
                bounds=getattr(given, "bounds", getattr(setting, "bounds", None)),
                timekeeping=getattr(setting, "timekeeping", None),
                problem=problem if isinstance(problem, Problem) else None,
                adapter=adapter,
            )
        if bounds is not None:
            check_built_for(given.bounds, bounds, name)
        return given

    @classmethod
    def for_one_knapsack(cls, given: PolicyLike, bounds: Bounds) -> "Player":
        """As `of`, for a policy that must play the paper's problem without any wrapper's columns."""
        player = cls.of(given, bounds)
        if player.needs_calendar:
            raise not_for_items("this policy")
        player.check_plays(Shape())
        return player

    def check_plays(self, shape: Shape, name: str = "the policy") -> View:
        """Refuse episodes that it was not made for. Returns what it is shown of them."""
        if self.is_shielded and not shape.is_one_knapsack:
            raise ValueError(
                f"the shield of {name} is for one knapsack, and does not carry over to jobs that leave or to "
                "bookings: give Shielded limits=okp_gym.Limits.of(source)"
            )
        if self.departures and not shape.departures:
            raise ValueError(f"{name} was trained on jobs that leave, and these items have no durations")
        if self.departures is False and shape.departures:
            raise ValueError(f"{name} was trained on resources that never come back, and these requests have durations")
        if self.booking_terms is not None:
            self.booking_terms.check_shape(shape)
        view = self.view(shape)
        if view is None:
            durations = "" if shape.departures else ", and no durations"
            raise ValueError(
                f"{name} expects {self.columns} numbers in an observation, not {self._widths(shape)[0]}. If it trained "
                "under CTIFPenalty or Shield, pass baselines.under_wrappers(policy, env), or wrap it in "
                "baselines.UnderCTIF or baselines.Shielded with the same settings. Otherwise it is for another "
                f"problem: these items have {shape.resources} resource(s){durations}."
            )
        return view

    def check_plays_any(self, resources: int) -> None:
        """Refuse a policy that no kind of request would suit, before the first has shown its kind."""
        shapes = [Shape(resources), Shape(resources, departures=True), Shape(resources, departures=True, ahead=True)]
        if not any(self.view(shape) for shape in shapes):
            self.check_plays(shapes[bool(self.departures)])

    def view(self, shape: Shape) -> View | None:
        """What it is shown of such episodes, if it can play them: everything, unless it was made for less."""
        widths = self._widths(shape)
        views = [View(width) for width in widths]
        if self.booking_terms is not None:
            views += [View(width, SHIELD_COLUMNS) for width in widths if width > COLUMNS]
        return next((view for view in views if self.adviser.takes(sum(view))), None)

    def takes(self, columns: int) -> bool:
        if self.columns in (None, columns):
            return True
        if isinstance(self.adapter, Function):
            return self.adapter.takes(columns)
        # Beyond the width of jobs, a wrapper cannot tell from its policy's whether that has its own columns.
        added = getattr(self.policy, "added_columns", None)
        if self.inner is None or added is None or columns <= JOB_COLUMNS:
            return False
        return self.inner.takes(columns) or self.inner.takes(columns + added)

    def _widths(self, shape: Shape) -> list[int]:
        """Those of the observations that it may have been made for, the widest first."""
        if self.problem is not None:
            return [self.problem.columns(shape.resources)]
        own = shape.layout.columns
        return [own, *(width for width in (JOB_COLUMNS, COLUMNS) if width < own)]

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
    def inner(self) -> "Player | None":
        """The player that this one wraps, if it is one of this project's wrappers."""
        inner = getattr(self.policy, "inner_player", None)
        return inner if isinstance(inner, Player) else None

    @property
    def innermost(self) -> "Player":
        return self if self.inner is None else self.inner.innermost

    @property
    def doubts(self) -> list[str]:
        """What results must say of it, each as a sentence that lacks only its name."""
        doubts = [] if self.inner is None else self.inner.doubts
        if isinstance(self.adapter, Model):
            doubts += self.adapter.doubts
        if any(getattr(self.policy, claim, None) and not still_holds(self.policy, claim) for claim in _CLAIMS):
            changed = ", ".join(overridden(self.policy)) or "predict"
            doubts.append(f"has its own {changed}, so the guarantee and the fair window that it inherits do not count.")
        return doubts

    @property
    def columns(self) -> int | None:
        """How wide an observation it expects, by its `observation_space`."""
        if isinstance(self.adapter, Function):
            return self.adapter.columns
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        return shape[-1] if shape else None

    @property
    def booking_terms(self) -> Any:
        """The terms of its shield for jobs and bookings, if it has one. Whoever plays it must run that shield."""
        return self._claim("booking_terms")

    @property
    def adviser(self) -> "Player":
        """The player inside that shield, or else this one."""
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

    def for_episodes(self, briefing: Briefing) -> "Player":
        """The player with its predictions and draws made for those episodes."""
        if self.own_seed is not None:
            briefing = replace(briefing, seed=self.own_seed)
        policy = self.policy.for_episodes(briefing) if hasattr(self.policy, "for_episodes") else self.policy
        return replace(self, policy=policy, briefing=briefing, unbriefed=self)

    def alone(self, row: int) -> "Player":
        """A briefed player, for just one of its episodes."""
        assert self.unbriefed is not None and self.briefing is not None
        return self.unbriefed.for_episodes(self.briefing.alone(row))

    def seeded(self) -> AbstractContextManager[None]:
        """While this lasts, a briefed policy that draws from the global generators repeats itself."""
        if self.briefing is None:
            return nullcontext()
        return global_seed(np.random.SeedSequence((self.briefing.seed, self.briefing.first)))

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
