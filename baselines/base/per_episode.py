"""What the algorithms share that fix a number before each episode: a random price, or a prediction."""

import copy
from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.threshold import Prices, ThresholdPolicy
from okp_gym.arrays import Floats
from okp_gym.policies import Answer, EpisodeInfo, LastState, PriceFunction, State, as_rows, check_state
from okp_gym.upgrades import pickles


class PerEpisodePrice(ThresholdPolicy):
    """A price curve with one number, `_number`, that is None until it is fixed for particular episodes."""

    _number: Prices | None = None
    reads_time = False
    __setstate__ = pickles.per_episode_price

    @property
    def has_state(self) -> bool:  # type: ignore[override]
        """Whether the state holds each episode's number, as it does until the number is fixed."""
        return self._number is None

    @abstractmethod
    def _numbers(self, briefing: EpisodeInfo) -> Floats: ...

    def _unbriefed_numbers(self, count: int) -> Floats:
        return self._numbers(EpisodeInfo(count))

    def _check_unbriefed(self) -> None:
        """Make any check that a subclass needs when a loop around `predict` starts an episode."""

    def for_episodes(self, briefing: EpisodeInfo) -> Self:
        """For `evaluate` and `Admission`: get ready for some episodes.

        Args:
            briefing: What may be known before those episodes.

        Returns:
            A copy with its predictions and draws made.
        """
        return self if self._number is not None else self._fixed_at(self._numbers(briefing))

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        if self._number is not None:
            return super().predict(observation, state, action_masks=action_masks)
        rows = as_rows(observation)
        check_state(state, np.ndarray, len(rows))
        state, starts = self._last.resume(rows, state, episode_start)
        numbers = np.empty(len(rows)) if state is None else state[0].copy()
        if starts.any():
            self._check_unbriefed()
            numbers[starts] = self._unbriefed_numbers(int(starts.sum()))
        actions, _ = ThresholdPolicy.predict(self._fixed_at(numbers), observation, action_masks=action_masks)
        return actions, self._last.keep(rows, (numbers,))

    def posting(self, count: int) -> PriceFunction | None:
        return PriceFunction(self._prices)  # Once briefed, `predict` is the price and nothing else.

    def _fixed_at(self, numbers: Floats) -> Self:
        fixed = copy.copy(self)
        object.__setattr__(fixed, "_number", numbers)
        return fixed

    @cached_property
    def _last(self) -> LastState:
        return LastState()

    @cached_property
    def _first_number(self) -> float:
        """What `price` uses before any episode has been played."""
        return self._unbriefed_numbers(1)[0]

    def _current(self) -> Prices:
        if self._number is not None:
            return self._number
        last = self._last.of(1)
        if last is None:
            return self._first_number
        (numbers,) = last
        return numbers[0]
