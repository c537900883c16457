"""A trained agent, as stored and as run: no torch, and no pickle."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.learned.agent_file import AgentFile
from baselines.learned.features import (
    JUDGED,
    PREDICTED_LEVEL,
    SITUATION_COLUMNS,
    appended_inputs,
    booking_levels,
    rule_terms,
    situation,
)
from baselines.learned.neural_network import Layers
from baselines.predictor import enclosed_predictor
from baselines.wrappers.forecasted import Forecasted
from baselines.wrappers.shielded import Shielded
from baselines.wrappers.under_ctif import UnderCTIF
from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.policies import (
    COLUMNS,
    LEVEL,
    PROGRESS,
    Answer,
    Policy,
    Predictor,
    Problem,
    State,
    as_answer,
    as_rows,
    check_plays_its_own,
    observation_space,
)
from okp_gym.problem import HIDDEN, density_at, scale_of
from okp_gym.upgrades import pickles


class Agent:
    """A network that accepts where a margin is not negative.

    A `price` network gives the level of a price, on top of its `rule`'s if it has one, and the margin is the item's
    level less that. Trained for a fair window, it posts one learned level, `window_level`, for every judged item. If it
    is told a prediction, both come on top of the predicted level. A `plain` network gives the margin itself, from the
    whole observation.
    """

    role = "learned"
    has_state = False
    _predicted_range: list[float] | None = None  # For agents that were pickled without it.
    __setstate__ = pickles.agent

    def __init__(self, stored: AgentFile) -> None:
        self.bounds = stored.bounds
        self.about = stored.about
        self.method = stored.method
        self.problem = stored.problem
        self.departures = stored.departures
        self.needs_horizon = stored.reveal_horizon
        self.reads_time = stored.reveal_horizon
        self.timekeeping = stored.timekeeping if stored.reveal_horizon else HIDDEN
        self.observation_names = stored.observation_names
        self._columns = len(self.observation_names)
        self.observation_space = observation_space(self._columns)
        self._posts_price = stored.network == "price"
        self._predicted_range = stored.predicted_range
        self._window_level = stored.window_level
        self._rule = np.array(stored.rule or (), float)
        inputs = self._columns + (SITUATION_COLUMNS - COLUMNS if self._posts_price else 0)
        is_only_a_rule = stored.rule and not stored.layers
        self._layers = Layers(_no_network(inputs) if is_only_a_rule else stored.layers, inputs, outputs=[1])

    @property
    def blind_when_judged(self) -> bool:
        return self._window_level is not None

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = self._as_trained(observation)
        margin = rows[:, LEVEL] - self._levels(rows) if self._posts_price else self._layers(rows)[:, 0]
        return as_answer(observation, (margin >= 0).astype(np.int64), action_masks), state

    def quote(self, observation: Floats, state: State) -> float | None:
        if not self._posts_price:
            return None
        return float(density_at(self._levels(self._as_trained(observation))[0], self.bounds))

    def _as_trained(self, observation: ArrayLike) -> Floats:
        rows = as_rows(observation)[:, : self._columns].copy()
        if not self.needs_horizon:
            rows[:, PROGRESS] = 0.0
        return rows

    def _levels(self, rows: Floats) -> Floats:
        levels = self._layers(np.hstack((situation(rows), appended_inputs(rows, self._predicted_range))))[:, 0]
        if len(self._rule) and self.problem is Problem.BOOKINGS:
            _, _, span = scale_of(self.bounds)
            levels += booking_levels(rows, self._rule, self.departures, span)
        elif len(self._rule):
            levels += rule_terms(rows, len(self._rule)) @ self._rule
        if self._window_level is not None:
            levels = np.where(rows[:, JUDGED] > 0, self._window_level, levels)
        return levels if self._predicted_range is None else levels + rows[:, PREDICTED_LEVEL]


def _no_network(inputs: int) -> list[dict[str, Any]]:
    """Return layers that add nothing to a rule."""
    return [{"weight": [[0.0] * inputs], "bias": [0.0]}]


def agent_from(stored: AgentFile, predictor: Predictor | None = None) -> Policy:
    """Return the agent inside whatever it trained under, so that it plays the bare environment.

    A `predictor` takes the place of the one that it carries.
    """
    policy: Policy = Agent(stored)
    if stored.shield is not None:
        policy = Shielded(policy, stored.bounds, **stored.shield)
    elif stored.fairness is not None:
        policy = UnderCTIF(policy, stored.bounds, **stored.fairness)
    if stored.predictor is not None:
        policy = Forecasted(policy, stored.bounds, predictor or enclosed_predictor(stored.predictor))
    return policy


def load_agent(path: storage.StrPath) -> Policy:
    """The best agent of a run of `okp train agent`.

    Args:
        path: The run's folder, or its `agent.json`.

    Returns:
        A policy for the bare environment, inside any wrapper that it trained under. It needs no torch. One that was
        told a prediction has its `predictor`, which `evaluate` and `Admission` ask before each episode.

    Raises:
        FileNotFoundError: There is no such run.
        ValueError: The file is damaged, or from a later release.
    """
    stored = AgentFile.load(path)
    with storage.damage_reported(AgentFile.path_in(path), ValueError):
        policy = agent_from(stored)
        _check_parts_agree(stored, policy)
    return policy


def _check_parts_agree(stored: AgentFile, policy: Policy) -> None:
    """Refuse an agent whose network, rule, columns and wrappers do not belong together."""
    if stored.network not in ("price", "plain"):
        raise ValueError(f"there is no network {stored.network!r}")
    if not isinstance(stored.departures, bool) or not isinstance(stored.reveal_horizon, bool):
        raise ValueError("departures and reveal_horizon must be true or false")
    if stored.network == "price" and (stored.predictor is None) != (stored.predicted_range is None):
        raise ValueError("it has only one of a predictor and a predicted range")
    if stored.fairness and stored.fairness.get("price") is not None:
        checks.positive("price", stored.fairness["price"])
    check_plays_its_own(policy, stored.observation_names)
    for entry in (0.0, 0.5):  # Outside any fair window, and inside it.
        price = Agent(stored).quote(np.full((1, len(stored.observation_names)), entry), None)
        if price is not None and math.isnan(price):
            raise ValueError("its price is not a number")
