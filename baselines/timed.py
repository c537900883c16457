"""Policies whose price also follows the time, and the two such rules that practitioners use."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies import PROGRESS, UTILIZATION, LastState, State, Verdict, admitted, as_rows, check_state, like
from okp_gym.problem import EDGE, Batch, Bounds, Instance, departs, not_for_jobs, paced_ratio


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
    ) -> Verdict:
        rows = as_rows(observation)
        return like(observation, admitted(rows, self._prices(rows), self.bounds), action_masks), state

    def quote(self, observation: Floats, state: State) -> float:
        return float(self._prices(observation)[0])


@dataclass(frozen=True)
class Pacing(TimedPolicy):
    """Posts price·exp(step·(z - t)), with t the share of the episode that has passed.

    It is dual mirror descent with multiplicative steps (Balseiro, Lu and Mirrokni, arXiv:2011.10124), written in the
    state, so that it stays right when a shield overrules it.
    """

    bounds: Bounds
    price: float
    step: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds.of(self.bounds))
        checks.positive("price", self.price)
        checks.finite("step", checks.non_negative("step", self.step))

    @property
    def about(self) -> str:
        return f"posts {self.price:.4g}·exp({self.step:.3g}·(utilization - time)), so it sees the horizon"

    def _prices(self, rows: Floats) -> Floats:
        return self.price * np.exp(np.minimum(self.step * (rows[:, UTILIZATION] - rows[:, PROGRESS]), 600))


def tuned_pacing(episodes: Iterable[Instance], bounds: tuple[float, float]) -> Pacing:
    """The `Pacing` with the least mean OPT/ALG on these episodes, as far as a search finds.

    The best price moves with the step, so each step's search closes in from the best price of the step before.
    """
    batch = training_batch(episodes, bounds)
    ratio, width = cache(partial(paced_ratio, batch)), math.log(batch.bounds.spread) / 16

    def closing_in(price: float, step: float) -> tuple[float, float, float]:
        for zoom in (1, 1 / 3, 1 / 9, 1 / 27):
            price = min((price * math.exp(width * zoom * k) for k in (0, -1, 1)), key=lambda p: ratio(p, step))
        return ratio(price, step), price, step

    found = [closing_in(min(np.geomspace(*batch.bounds, 17).tolist(), key=lambda p: ratio(p, 0.5)), 0.5)]
    for step in (1.0, 2.0, 4.0, 8.0, 16.0):
        found.append(closing_in(found[-1][1], step))
    _, price, step = min(found)
    _, price, step = min(*found, closing_in(price, step * 1.5), closing_in(price, step * 0.75))
    return Pacing(batch.bounds, price, step)


class Resolving:
    """Posts the density at which the weight still expected just fills the room: the bid price of revenue management.

    It expects items like those of the training `episodes`. How many are left it tells from the horizon: one step of
    the share seen is one item. Until it has seen a step, it expects an episode of the mean length.
    """

    needs_horizon = True
    about = "posts the density at which the weight still expected fills the room, so it sees the horizon"

    def __init__(self, episodes: Iterable[Instance], bounds: tuple[float, float]) -> None:
        batch = training_batch(episodes, bounds)
        self.bounds, fitting = batch.bounds, (batch.shares > 0) & (batch.shares <= 1 + EDGE)
        densities = np.clip(batch.values[fitting] / batch.weights[fitting], *self.bounds)
        order = np.argsort(-densities)
        # The weight that an item brings at each density or above. Where even all of it leaves room, the price is 0.
        self._demand = np.cumsum(batch.shares[fitting][order]) / len(fitting)
        self._densities = np.append(densities[order], 0.0)
        self._usual_step, self._last = len(batch) / len(fitting), LastState()

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Verdict:
        rows = as_rows(observation)
        prices, state = self._prices(rows, self._last.resume(rows, state, episode_start)[0])
        return like(observation, admitted(rows, prices, self.bounds), action_masks), self._last.keep(rows, state)

    def quote(self, observation: Floats, state: State) -> float:
        return float(self._prices(observation, state)[0][0])

    def _prices(self, rows: Floats, state: State) -> tuple[Floats, State]:
        """The state is each row's time, and its latest step."""
        check_state(state, np.ndarray, len(rows))
        time = rows[:, PROGRESS].copy()
        before, step = state or (time, self._usual_step)
        step = np.where(time > before, time - before, np.where(time > 0, step, self._usual_step))
        room_an_item = (1 - rows[:, UTILIZATION]) * step / np.maximum(1 - time, EDGE)
        return self._densities[np.searchsorted(self._demand, room_an_item * (1 - 1e-9))], (time, step)


def training_batch(episodes: Iterable[Instance], bounds: tuple[float, float], for_jobs: bool = False) -> Batch:
    if not (instances := list(episodes)):
        raise ValueError("tuning needs at least one episode")
    if not for_jobs and any(map(departs, instances)):
        raise not_for_jobs("a price that spreads the room over the episode, as pacing and re-solving do,")
    return Batch(instances, Bounds.of(bounds), clip=True)
