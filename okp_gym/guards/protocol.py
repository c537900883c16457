"""A wrapper's rule for observations and actions, in the form that serves with or without an environment.

A `WrapperRule` holds the settings, and never changes. Its `Guard` holds the state of any number of episodes. That is
shown each observation, which it returns with its columns appended, and then reviews the actions. The wrapper drives the
guard in training, and `baselines.under_wrappers` drives it afterwards.
"""

import warnings
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.columns import COLUMNS, Names
from okp_gym.policies.inheritance import is_ours
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.policies.stepping import have_room, observation_space
from okp_gym.policies.traits import Traits

# A wrapper's arguments that cannot be assigned later, and what follows from them.
FIXED_TERMS = frozenset({"alpha", "start", "price", "enforce", "straddle", "blind", "ratio", "limits", "max_weight"})
FIXED_TERMS |= {"depth", "fair_window", "competitive_ratio"}
_PASSED_ON = ("about", "role", "method", "is_oracle", "max_weight", "problem", "departures", "is_shielded")


class Guard(Protocol):
    """`overrules` says whether `review` may change an action, and `names` are those of the rule's columns."""

    overrules: bool

    @property
    def names(self) -> Names: ...

    def __len__(self) -> int:
        """The number of episodes."""

    def restart(self, rows: Ints) -> None:
        """Forget the episodes in these rows."""

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        """Note the items on offer and whether each fits. Returns the observations with its columns appended.

        The shield for bookings also needs the `requests`, as `kernels.bookings.occupancy` lays them out.
        """

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        """Judge the actions on the items last shown. Returns the actions to take, and which were objected to."""


class AppendingGuard:
    """What the guards share that only append columns: they remember no item, and change no action."""

    overrules = False

    def restart(self, rows: Ints) -> None:
        """There is nothing to forget."""

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        return actions, np.zeros(len(actions), bool)


class WrapperRule:
    """A rule gives the `names` of the columns that it appends, and a `guard`. The other methods serve its replay.

    One that keeps no state and changes no action sets `has_state` to False, and gives `observe` in place of a guard.
    Its wrapper calls that on each observation. One whose guard is never changed by an item that weighs nothing may say
    that it `passes_over_empty_items`, which makes its replay under a shortlist much faster.
    """

    names: Names = ()
    has_state = True
    passes_over_empty_items = False

    def guard(self, count: int) -> Guard:
        """Return the state of so many episodes that have not begun."""
        raise NotImplementedError

    def observe(self, observations: Floats) -> Floats:
        """Return what the agent sees of a batch."""
        raise NotImplementedError

    def traits(self, inner: Traits) -> Traits:
        """Return the traits of a policy that plays under this rule. By default it keeps none of its promises."""
        added = len(self.names)
        names = inner.observation_names
        columns = inner.columns
        if names is not None and names[len(names) - added :] == self.names:
            names = names[: len(names) - added]
            columns = len(names)
        elif names is None and columns and columns - added >= COLUMNS:  # The narrowest width that may do.
            columns -= added
        return Traits(
            **{name: getattr(inner, name) for name in _PASSED_ON},
            observation_names=names,
            observation_space=observation_space(columns) if columns else None,
            last_seen=None if inner.last_seen is None else inner.last_seen[:, :columns],
            predicted=inner.predicted,
            timekeeping=inner.timekeeping,
            reads_time=inner.reads_time and inner.reveal_horizon,
            needs_horizon=inner.needs_horizon,
            has_state=self.has_state or inner.has_state,
        )

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        """Return the rule with its predictions made for some episodes."""
        return self

    def alone(self, row: int) -> Self:
        """After `for_episodes`, return the rule for just one of those episodes."""
        return self

    def restart(self, guard: Any, rows: Ints, has_played: bool) -> None:
        """Start new episodes in some of a guard's rows. `has_played` says whether the policy has had earlier ones."""
        guard.restart(rows)

    def show(self, guard: Any, observations: Floats, action_masks: ArrayLike | None) -> Floats:
        """Show a guard what `predict` was given, which is all that is known without the environment."""
        return guard.show(np.arange(len(observations)), observations, have_room(observations, action_masks))

    def quote(self, guard: Any, advised: float) -> float | None:
        """Return the lowest density that would be let in, if the policy's price is `advised`.

        The `guard` is for one episode. It is None for a rule without a state, which may change what a level means.
        """
        return None if guard is None or guard.overrules else advised


def refuse_assignment(wrapper: object, name: str) -> None:
    """Refuse to change a fixed term. A user's subclass may have a use for the name, and is only warned."""
    message = f"{name} is fixed when the wrapper is built, and assigning it changes no decision: build a new wrapper"
    if is_ours(type(wrapper)):
        raise AttributeError(message)
    warnings.warn(message, stacklevel=3)
