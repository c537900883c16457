"""Re-solving: the price at which the demand that is still expected just fills the room."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.base.policy import BasePolicy
from baselines.rivals.resolving_lp import SOLVES, ComingRequests
from baselines.rivals.training_episodes import training_batch
from okp_gym.arrays import Bools, Floats
from okp_gym.policies import (
    PROGRESS,
    UTILIZATION,
    Answer,
    LastState,
    Problem,
    State,
    admitted,
    as_answer,
    as_rows,
    check_state,
    observation_space,
)
from okp_gym.problem import CLOCK, EDGE, Instance, Timekeeping


class _Pace(NamedTuple):
    """For each episode: the time, the items seen before this one, and the time that an item takes."""

    time: Floats
    seen: Floats
    step: Floats


class Resolving(BasePolicy):
    """Posts the density at which the weight still expected just fills the room: the bid price of revenue management.

    It expects items like those of the training `episodes`. If they have a clock, it expects as many as they still had
    to come at that time. Otherwise it tells how many from the time that each item so far has taken, and until it has
    seen any pass it expects an episode of the mean length.

    For several resources it solves the linear programme over the demand still expected, ten times in an episode, and
    posts the dual prices.

    Args:
        episodes: Those to learn from.
        bounds: The lowest and the highest density, L and U.

    Raises:
        ValueError: There are no episodes, or their jobs leave.
    """

    needs_horizon = True
    has_state = True
    about = "posts the density at which the weight still expected fills the room"
    role = ""  # Reports would take its observation space for that of a learned model.
    _forecast: ComingRequests | None = None

    def __init__(self, episodes: Iterable[Instance], bounds: tuple[float, float]) -> None:
        batch = training_batch(episodes, bounds, for_jobs=True)
        if batch.shape.departures:
            raise ValueError("re-solving is for room that never comes back, and does not carry over to jobs that leave")
        self.bounds = batch.bounds
        self._last = LastState()
        if batch.shape.resources > 1:
            self._forecast = ComingRequests(batch)
            self.problem = Problem.BOOKINGS
            self.departures = False
            self.observation_space = observation_space(batch.shape.layout.columns)
            self.timekeeping: Timekeeping | None = batch.usual_timekeeping
            self.about = f"posts the duals of the LP over the demand still expected, solved {SOLVES} times an episode"
            return
        self.timekeeping = CLOCK if batch.has_clock else None
        fitting = (batch.shares > 0) & (batch.shares <= 1 + EDGE)
        densities = np.clip(batch.values[fitting] / batch.weights[fitting], *self.bounds)
        order = np.argsort(-densities)
        # The weight that an item brings at each density or above. Where even all of it leaves room, the price is 0.
        self._demand = np.cumsum(batch.shares[fitting][order]) / len(fitting)
        self._densities = np.append(densities[order], 0.0)
        self._episodes = len(batch)
        self._usual_step = len(batch) / len(fitting)
        self._moments = np.sort(batch.progress(CLOCK)) if batch.has_clock else None

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = as_rows(observation)
        check_state(state, np.ndarray, len(rows))
        state, starts = self._last.resume(rows, state, episode_start)
        prices, state = self._priced(rows, state, starts)
        return as_answer(observation, admitted(rows, prices, self.bounds), action_masks), self._last.keep(rows, state)

    def quote(self, observation: Floats, state: State) -> float:
        prices, _ = self._priced(observation, state, np.array([state is None]))
        return float(prices[0])

    def _priced(self, rows: Floats, state: State, starts: Bools) -> tuple[Floats, State]:
        """The prices, and the state to go on from."""
        if self._forecast is not None:
            plan = self._forecast.plan(rows, state, starts)
            return self._forecast.densities(rows, plan), plan
        pace = self._pace(rows[:, PROGRESS].copy(), state, starts)
        return self._prices(rows, pace), pace

    def _pace(self, time: Floats, before: _Pace | None, starts: Bools) -> _Pace:
        before = before or _Pace(time, np.zeros(len(time)), np.full(len(time), self._usual_step))
        starts = starts | (time < before.time)
        # A loop that joins an episode under way has not counted its items.
        seen = np.where(starts, time / self._usual_step, before.seen + 1)
        step = np.where(time > before.time, time / np.maximum(seen, 1), before.step)
        return _Pace(time, seen, np.where(starts, self._usual_step, step))

    def _prices(self, rows: Floats, pace: _Pace) -> Floats:
        if self._moments is None:
            items_left = np.maximum(1 - pace.time, EDGE) / pace.step
        else:
            later = len(self._moments) - np.searchsorted(self._moments, pace.time)
            items_left = np.maximum(later / self._episodes, 1)
        room_an_item = (1 - rows[:, UTILIZATION]) / items_left
        return self._densities[np.searchsorted(self._demand, room_an_item * (1 - 1e-9))]
