"""A policy as it behaves under `Shortlist`, which never showed it the items below the floor."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.wrappers.replay import Replay
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.guards import ShortlistRule, WrapperRule
from okp_gym.policies import LEVEL, SHARE, AdaptedPolicy, State


class _Begun(NamedTuple):
    """A policy's state in one episode, of which it has been shown an item."""

    state: State


class Shortlisted(Replay, replays=(ShortlistRule,)):
    """Rejects the items below a floor, which must leave no mark on the policy.

    In a batch, only some rows have an item that is listed. A policy that nothing can mark is asked about all rows at
    once. Any other is asked about each listed row by itself, and has a state for each.
    """

    def _put(self, inner: AdaptedPolicy, rule: WrapperRule) -> None:
        super()._put(inner, rule)
        self._asks_together = _passes_over_empty_items(inner)
        self._by_row: dict[int, AdaptedPolicy] = {}

    def _ask(
        self, rows: Floats, state: State, episode_start: ArrayLike | None, deterministic: bool
    ) -> tuple[Ints, State]:
        is_listed = self._rule.lists(rows)
        if not self._asks_together:
            return self._ask_apart(rows, is_listed, state, episode_start, deterministic)
        emptied = rows.copy()
        emptied[~is_listed, LEVEL] = 0.0
        emptied[~is_listed, SHARE] = 0.0
        wanted, state = super()._ask(emptied, state, episode_start, deterministic)
        return wanted * is_listed, state

    def _ask_apart(
        self, rows: Floats, is_listed: Bools, state: State, episode_start: ArrayLike | None, deterministic: bool
    ) -> tuple[Ints, State]:
        """The state has an entry for each row: a `_Begun`, or None while the policy is as good as new there."""
        if state is not None and not (isinstance(state, list) and len(state) == len(rows)):
            raise ValueError("state must be None, or what this policy's predict last returned for as many rows")
        if len(rows) > 1 and not self._inner.memoryless:
            warnings.warn(
                "under a shortlist, a policy that may remember things is asked about one row of a batch at a time. If "
                "it remembers nothing, set its memoryless = True. If it does, give each environment its own copy.",
                stacklevel=4,
            )
        state, starts = self._last.resume(rows, state, episode_start)
        entries: list[_Begun | None] = state or [None] * len(rows)
        for row in np.flatnonzero(starts).tolist():
            entries[row] = None

        shown = self._wanted_of(self._rule.observe(rows), rows)
        actions = np.zeros(len(rows), np.int64)
        for row in np.flatnonzero(is_listed).tolist():
            entry = entries[row]
            policy = self._inner if len(rows) == 1 else self._policy_for(row)
            wanted, own = policy.predict(shown[[row]], entry and entry.state, np.array([not entry]), deterministic)
            actions[row] = wanted[0]
            entries[row] = None if own is None and policy.memoryless else _Begun(own)
        return actions, self._last.keep(rows, entries if any(entries) else None)

    def quote(self, observation: Floats, state: State) -> float | None:
        if not self._asks_together:
            state = state and state[0].state
        return super().quote(observation, state)

    def _policy_for(self, row: int) -> AdaptedPolicy:
        """Return the policy for one row's episode, with any prediction that was made for it."""
        if row not in self._by_row:
            self._by_row[row] = self._inner if self._inner.briefing is None else self._inner.alone(row)
        return self._by_row[row]


def _passes_over_empty_items(policy: AdaptedPolicy) -> bool:
    """Whether an item that weighs nothing is sure to leave no mark on a policy, or on any wrapper around it."""
    if not policy.memoryless:
        return False
    if isinstance(policy.policy, Replay):
        rule = policy.policy._rule
        return (not rule.has_state or rule.passes_over_empty_items) and _passes_over_empty_items(policy.policy._inner)
    return policy.has_state is False
