"""Policies whose price also follows the time, and the two such rules that practitioners use."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from baselines.rivals.resolving_lp import SOLVES, Forecast
from okp_gym import checks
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
from okp_gym.problem import (
    CLOCK,
    EDGE,
    Batch,
    Bounds,
    Instance,
    Timekeeping,
    checked_horizon,
    is_one_knapsack,
    not_for_jobs,
    paced_ratio,
)

_STEPS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)


class TimedPolicy(ABC):
    """Accepts an item exactly when its density is at least a price, which may use the rest of the observation."""

    bounds: Bounds
    needs_horizon = True

    @abstractmethod
    def _prices(self, rows: Floats) -> Floats: ...

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: One, or a batch with a row for each episode.
            state: What the last call returned, or None.
            episode_start: For each row, whether an episode starts with it.
            deterministic: Whether a policy that could sample its actions should not.
            action_masks: The environment's. What they forbid is rejected.

        Returns:
            The action, or one for each row, and the state.

        Raises:
            ValueError: The observation or the state has the wrong shape.
        """
        rows = as_rows(observation)
        return as_answer(observation, admitted(rows, self._prices(rows), self.bounds), action_masks), state

    def quote(self, observation: Floats, state: State) -> float:
        """For `Admission`: the price now.

        Args:
            observation: A batch of one, whose density is ignored.
            state: What `predict` last returned.

        Returns:
            The lowest density that would be accepted, or None if there is no such price.
        """
        return float(self._prices(observation)[0])


@dataclass(frozen=True)
class Pacing(TimedPolicy):
    """Posts price·exp(step·(z - t)), with t the share of the episode that has passed.

    It is dual mirror descent with multiplicative steps (Balseiro, Lu and Mirrokni, arXiv:2011.10124), written in the
    state, so that it stays right when a shield overrules it.

    Args:
        bounds: The lowest and the highest density, L and U.
        price: What it posts while the knapsack fills at the pace of the time.
        step: How sharply it answers a gap between the two.
        timekeeping: How it was told the time when it was tuned; `tuned_pacing` sets this.
    """

    bounds: Bounds
    price: float
    step: float = 1.0
    timekeeping: Timekeeping | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        checks.positive("price", self.price)
        checks.finite("step", checks.non_negative("step", self.step))

    @property
    def about(self) -> str:
        return f"posts {self.price:.4g}·exp({self.step:.3g}·(utilization - time))"

    def _prices(self, rows: Floats) -> Floats:
        return self.price * np.exp(np.minimum(self.step * (rows[:, UTILIZATION] - rows[:, PROGRESS]), 600))


class _Candidate(NamedTuple):
    mean_ratio: float
    price: float
    step: float


def tuned_pacing(episodes: Iterable[Instance], bounds: tuple[float, float], *, horizon: int | None = None) -> Pacing:
    """The `Pacing` with the least mean OPT/ALG on these episodes, as far as a search finds.

    The best price moves with the step, so each step's search closes in from the best price of the step before.

    Args:
        episodes: Those to learn from.
        bounds: The lowest and the highest density, L and U.
        horizon: The number of items expected, where the episodes have no clock. Without it, the count is exact.

    Returns:
        The policy. It remembers how it was told the time.

    Raises:
        ValueError: There are no episodes, or their jobs leave.
    """
    batch = training_batch(episodes, bounds)
    counting = Timekeeping.counting(checked_horizon(horizon))
    timekeeping = CLOCK if batch.has_clock else counting
    ratio = cache(partial(paced_ratio, batch, timekeeping=timekeeping))
    width = math.log(batch.bounds.spread) / 16

    def closing_in(price: float, step: float) -> _Candidate:
        for zoom in (1, 1 / 3, 1 / 9, 1 / 27):
            nearby = [price * math.exp(width * zoom * direction) for direction in (0, -1, 1)]
            price = min(nearby, key=lambda one: ratio(one, step))
        return _Candidate(ratio(price, step), price, step)

    first_step, *later_steps = _STEPS
    rough_price = min(np.geomspace(*batch.bounds, 17).tolist(), key=lambda one: ratio(one, first_step))
    found = [closing_in(rough_price, first_step)]
    for step in later_steps:
        found.append(closing_in(found[-1].price, step))
    best = min(found)
    best = min(best, closing_in(best.price, best.step * 1.5), closing_in(best.price, best.step * 0.75))
    return Pacing(batch.bounds, best.price, best.step, timekeeping=timekeeping)


class _Pace(NamedTuple):
    """For each episode: the time, the items seen before this one, and the time that an item takes."""

    time: Floats
    seen: Floats
    step: Floats


class Resolving:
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
    about = "posts the density at which the weight still expected fills the room"
    role = ""  # Reports would take its observation space for that of a learned model.
    _forecast: Forecast | None = None

    def __init__(self, episodes: Iterable[Instance], bounds: tuple[float, float]) -> None:
        batch = training_batch(episodes, bounds, for_jobs=True)
        if batch.shape.departures:
            raise ValueError("re-solving is for room that never comes back, and does not carry over to jobs that leave")
        self.bounds = batch.bounds
        self._last = LastState()
        if batch.shape.resources > 1:
            self._forecast = Forecast(batch)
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
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: One, or a batch with a row for each episode.
            state: What the last call returned, or None.
            episode_start: For each row, whether an episode starts with it.
            deterministic: Whether a policy that could sample its actions should not.
            action_masks: The environment's. What they forbid is rejected.

        Returns:
            The action, or one for each row, and the state.

        Raises:
            ValueError: The observation or the state has the wrong shape.
        """
        rows = as_rows(observation)
        check_state(state, np.ndarray, len(rows))
        state, starts = self._last.resume(rows, state, episode_start)
        if self._forecast is not None:
            plan = self._forecast.plan(rows, state, starts)
            actions = admitted(rows, self._forecast.densities(rows, plan), self.bounds)
            return as_answer(observation, actions, action_masks), self._last.keep(rows, plan)
        pace = self._pace(rows[:, PROGRESS].copy(), state, starts)
        actions = admitted(rows, self._prices(rows, pace), self.bounds)
        return as_answer(observation, actions, action_masks), self._last.keep(rows, pace)

    def quote(self, observation: Floats, state: State) -> float:
        """For `Admission`: the price now.

        Args:
            observation: A batch of one, whose density is ignored.
            state: What `predict` last returned.

        Returns:
            The lowest density that would be accepted, or None if there is no such price.
        """
        if self._forecast is not None:
            plan = self._forecast.plan(observation, state, np.array([state is None]))
            return float(self._forecast.densities(observation, plan)[0])
        pace = self._pace(observation[:, PROGRESS], state, np.array([state is None]))
        return float(self._prices(observation, pace)[0])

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


def training_batch(episodes: Iterable[Instance], bounds: tuple[float, float], for_jobs: bool = False) -> Batch:
    instances = list(episodes)
    if not instances:
        raise ValueError("tuning needs at least one episode")
    if not for_jobs and not all(map(is_one_knapsack, instances)):
        raise not_for_jobs("tuned pacing")
    return Batch(instances, Bounds.of(bounds), clip=True)
