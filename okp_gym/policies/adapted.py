"""The one typed form in which the rest of the code meets any policy."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import PROGRESS
from okp_gym.policies.env_settings import is_model
from okp_gym.policies.functions import Function
from okp_gym.policies.inheritance import PROMISES, in_step_with, is_ours, is_stock_model, lapsed, overridden
from okp_gym.policies.models import Model
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.policies.protocol import PolicyLike, State
from okp_gym.policies.seeding import global_seed
from okp_gym.policies.traits import DEFAULTS, Traits, declared_by
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.progress import CLOCK, EXACT, HIDDEN, Timekeeping
from okp_gym.problem.shapes import Problem
from okp_gym.upgrades import pickles

# Whoever knows better than the policy may `replace` these traits, so they are not read from it a second time.
_SETTLED = {"about", "is_oracle", "bounds", "problem", "observation_names", "observation_space"}
_SETTLED |= {"timekeeping", "reveal_horizon"}


@dataclass(frozen=True, eq=False)
class AdaptedPolicy(Traits):
    """A policy with its traits, and with a `predict` that is fit for a batch of episodes.

    adapter: what supplies that `predict`, for a function, a torch module or a Stable-Baselines3 model.
    inner: the policy that this one wraps, if it is one of this project's wrappers.
    counting, usual_counting: how it is to be told the time. See `told`.
    own_seed: what fixes its draws, in place of the run's seed.
    briefing, unbriefed: after `for_episodes`, what it was told and what it was before.
    """

    policy: Any
    adapter: Function | Model | None = None
    inner: "AdaptedPolicy | None" = None
    counting: Timekeeping | None = None
    usual_counting: Timekeeping | None = None
    own_seed: int | None = None
    briefing: EpisodeInfo | None = None
    unbriefed: "AdaptedPolicy | None" = None

    __setstate__ = pickles.adapted_policy

    @classmethod
    def of(
        cls, given: PolicyLike, bounds: Bounds | None = None, name: str = "the policy", rewrapped: bool = False
    ) -> "AdaptedPolicy":
        """Adapt a policy. Refuse what is none, or was built for other `bounds`.

        With `rewrapped`, the caller repeats whatever the policy's wrappers did to its observations.
        """
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise TypeError(
                f"{name} must be a function, a torch module or an object with a predict method, not {given!r}"
            )
        if not isinstance(given, AdaptedPolicy):
            adapter: Function | Model | None = None
            if is_model(given):
                adapter = Model(given, name, rewrapped)
            elif not hasattr(given, "predict"):
                adapter = Function(given, name)
            given = cls(given, adapter, **_traits_of(given, adapter))
        if bounds is not None:
            check_built_for(given.bounds, bounds, name)
        return given

    def reread(self, policy: Any, **changes: Any) -> "AdaptedPolicy":
        """Return this with the traits that a policy has now: its own, or the copy that a briefing made of it."""
        fresh = DEFAULTS | _traits_of(policy, self.adapter, is_briefed="briefing" in changes)
        unsettled = {name: value for name, value in fresh.items() if name not in _SETTLED}
        return replace(self, policy=policy, **unsettled, **changes)

    def for_episodes(self, briefing: EpisodeInfo) -> "AdaptedPolicy":
        """Return the policy with its predictions and draws made for those episodes."""
        if self.own_seed is not None:
            briefing = replace(briefing, seed=self.own_seed)
        policy = self.policy
        if hasattr(policy, "for_episodes"):
            with global_seed(np.random.SeedSequence((briefing.seed, briefing.first, 1))):  # A predictor may draw too.
                policy = policy.for_episodes(briefing)
        return self.reread(policy, briefing=briefing, unbriefed=self)

    def alone(self, row: int) -> "AdaptedPolicy":
        """After `for_episodes`, return the policy for just one of those episodes."""
        assert self.unbriefed is not None and self.briefing is not None
        briefing = self.briefing.alone(row)
        if hasattr(type(self.policy), "_for_one_episode"):  # A wrapper keeps the prediction that it has been given.
            return self.reread(self.policy._for_one_episode(row), briefing=briefing)
        return self.unbriefed.for_episodes(briefing)

    def telling(self, asked: Timekeeping | None = None, usual: Timekeeping | None = None) -> "AdaptedPolicy":
        """Return the policy as an entry point tells it the time: as its user `asked`, or in its `usual` way."""
        if asked is None and usual is None:
            return self
        if asked == HIDDEN:
            return replace(self, reveal_horizon=False)
        return replace(self, counting=asked or self.counting, usual_counting=self.usual_counting or usual)

    def told(self, has_clock: bool) -> Timekeeping:
        """Decide how it is told the time: by a clock, or else as was asked, as it trained, or in the usual way."""
        if not (self.reveal_horizon and self.reads_time):
            return HIDDEN
        if has_clock:
            return CLOCK
        trained = self.timekeeping not in (None, CLOCK) and self.timekeeping
        return self.counting or (trained and Timekeeping.counting(trained.horizon)) or self.usual_counting or EXACT

    def predict(
        self,
        observation: Floats,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Ints, State]:
        """Return one checked action for each row of a batch, and the state."""
        actions, state = (self.adapter or self.policy).predict(
            self._as_trained(observation), state=state, episode_start=episode_start, deterministic=deterministic
        )
        return checks.actions(actions, len(observation)), state

    def quote(self, observation: Floats, state: State) -> float | None:
        """Return the lowest density that it would accept in place of the observed one, if it posts a price."""
        return self.policy.quote(self._as_trained(observation), state) if self.quotes else None

    def seeded(self) -> AbstractContextManager[None]:
        """Return a context in which a briefed policy that draws from the global generators repeats itself."""
        if self.briefing is None:
            return nullcontext()
        return global_seed(np.random.SeedSequence((self.briefing.seed, self.briefing.first)))

    def takes(self, columns: int) -> bool:
        """Whether a policy that declares no names works on observations of this width."""
        if isinstance(self.adapter, Function) and self.columns is None:
            return self.adapter.failure(columns) is None
        added = getattr(self.policy, "added_columns", 0)
        if self.inner is not None and added:
            return self.inner.takes(columns) or self.inner.takes(columns + added)
        return self.columns in (None, columns)

    def needs_replay(self, state: State) -> bool:
        """Whether any request may have left a mark on it, so that a saved desk must keep them all."""
        return not ((state is None and self.memoryless) or self.posting(1) is not None)

    @cached_property
    def quotes(self) -> bool:
        stale = "predict" in overridden(self.policy) and not in_step_with(self.policy, "quote", "predict")
        return hasattr(self.policy, "quote") and not stale

    @property
    def doubts(self) -> list[str]:
        """What results must say of it, each as a sentence that lacks only its name."""
        doubts = [doubt for part in (self.inner, self.adapter) if part is not None for doubt in part.doubts]
        if lapsed(self.policy, (claim for claim in PROMISES if getattr(self.policy, claim, None))):
            changed = ", ".join(overridden(self.policy)) or "predict"
            doubts.append(f"has its own {changed}, so the guarantee and the fair window that it inherits do not count.")
        return doubts

    @property
    def innermost(self) -> "AdaptedPolicy":
        return self if self.inner is None else self.inner.innermost

    @property
    def adviser(self) -> "AdaptedPolicy":
        """The policy inside its shield for jobs and bookings, or else this one."""
        return self if self.booking_terms is None or self.inner is None else self.inner

    @property
    def needs_calendar(self) -> bool:
        return self.problem is Problem.BOOKINGS or self.booking_terms is not None

    def _as_trained(self, rows: Floats) -> Floats:
        if not self.reveal_horizon:
            rows = rows.copy()
            rows[:, PROGRESS] = 0.0
        return rows


def _traits_of(policy: Any, adapter: Function | Model | None, is_briefed: bool = False) -> dict[str, Any]:
    """Return what a policy declares and, where it is silent, what is known of its kind. The rest has its default."""
    inner = getattr(policy, "inner_player", None)
    inner = inner if isinstance(inner, AdaptedPolicy) else None
    known: dict[str, Any] = {"inner": inner, "reads_time": inner is None or inner.innermost.reveal_horizon}
    traits = declared_by(policy)
    if isinstance(adapter, Function):
        known |= {"role": adapter.role, "memoryless": adapter.memoryless, "has_state": False}
    elif is_stock_model(policy):
        known |= {"memoryless": True, "has_state": hasattr(getattr(policy, "policy", policy), "lstm_actor")}
    elif any(map(is_ours, type(policy).__mro__)) and not overridden(policy):
        known["memoryless"] = inner is None or inner.memoryless
    elif is_briefed and inner is None and "posting" in traits:  # Nothing but a price decides for it.
        known["memoryless"] = policy.posting(1) is not None
    if isinstance(adapter, Model):
        known |= declared_by(adapter)
    traits = known | traits
    if traits.get("observation_names") or getattr(traits.get("observation_space"), "shape", None):
        traits.setdefault("role", "learned")
    if traits.get("problem") is not Problem.BOOKINGS:
        traits["departures"] = True if traits.get("problem") is Problem.JOBS else None
    return traits
