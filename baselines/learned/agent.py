"""A trained agent, as stored and as run: no torch, and no pickle."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.learned.features import JUDGED, SITUATION_COLUMNS, booking_levels, rule_terms, situation
from baselines.learned.neural_network import Layers
from baselines.wrappers.shielded import Shielded
from baselines.wrappers.under_ctif import UnderCTIF
from okp_gym import storage
from okp_gym.arrays import Floats
from okp_gym.guards import as_limits
from okp_gym.policies import (
    BOOKING_SHIELD_NAMES,
    COLUMNS,
    CTIF_NAMES,
    EXACT_SHIELD_NAMES,
    LEVEL,
    PROGRESS,
    Answer,
    Layout,
    Names,
    Policy,
    Problem,
    State,
    as_answer,
    as_rows,
    observation_space,
)
from okp_gym.problem import EXACT, HIDDEN, Bounds, Timekeeping, density_at, scale_of

AGENT_FILE = "agent.json"
SEARCHED = "searched rule"
CLONED = "cloned hindsight"
HINDSIGHT = "hindsight learning"


class Agent:
    """A network that accepts where a margin is not negative.

    A `price` network gives the level of a price, on top of its `rule`'s if it has one, and
    the margin is the item's level less that. Trained for a
    fair window, it posts one learned level, `window_level`, for every judged item. A `plain` network gives
    the margin itself, from the whole observation.
    """

    role = "learned"

    def __init__(self, content: dict[str, Any]) -> None:
        self.bounds = Bounds.of(content["bounds"])
        self.about = str(content["about"])
        self.problem = Problem(content["problem"]) if "problem" in content else _problem_of(content["columns"])
        self.needs_horizon = bool(content["reveal_horizon"])
        self.reads_time = self.needs_horizon
        # Before version 3, every agent was told the exact length.
        self.timekeeping = Timekeeping.restored(content.get("timekeeping", EXACT)) if self.needs_horizon else HIDDEN
        self.method = content.get("method") or _method_in(self.about)
        self.observation_names = tuple(content.get("observation_names") or _names_of(content, self.problem))
        self._columns = len(self.observation_names)
        self.observation_space = observation_space(self._columns)
        self._posts_price = content["network"] == "price"
        self._window_level = content["window_level"]
        self._layers = Layers(content["layers"] or _no_network(self._columns))
        self.departures = bool(content.get("departures"))
        self._rule = np.array(content.get("rule") or (), float)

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
        levels = self._layers(np.hstack((situation(rows), rows[:, COLUMNS:])))[:, 0]
        if len(self._rule) and self.problem is Problem.BOOKINGS:
            _, _, span = scale_of(self.bounds)
            levels += booking_levels(rows, self._rule, self.departures, span)
        elif len(self._rule):
            levels += rule_terms(rows, len(self._rule)) @ self._rule
        return levels if self._window_level is None else np.where(rows[:, JUDGED] > 0, self._window_level, levels)


def _no_network(columns: int) -> list[dict[str, Any]]:
    """Layers that add nothing to a rule."""
    return [{"weight": [[0.0] * (SITUATION_COLUMNS + columns - COLUMNS)], "bias": [0.0]}]


def method_of(algorithm: str, steps: int, start: str | None) -> str:
    """What did the work: the warm `start`, the algorithm's steps, or both."""
    parts = [start] if start else []
    if steps:
        parts.append(algorithm)
    return " + ".join(parts) or "untrained"


def _problem_of(columns: int) -> Problem:
    """Before version 3, only the width of an observation told. Jobs had no wrapper but the fairness penalty."""
    return Problem.JOBS if columns - Layout(Problem.JOBS).columns in (0, len(CTIF_NAMES)) else Problem.ITEMS


def _names_of(content: dict[str, Any], problem: Problem) -> Names:
    """Before version 4, only their number was stored. An agent under a shield may have seen its columns or not."""
    columns = int(content["columns"])
    shield = content.get("shield") or {}
    appended: Names = CTIF_NAMES if content.get("fairness") else ()
    if "limits" in shield:
        return (Layout(problem, as_limits(shield["limits"]).resources).names + BOOKING_SHIELD_NAMES)[:columns]
    if shield:
        appended = EXACT_SHIELD_NAMES
    resources = (columns - len(appended) - Layout(problem, 0).columns) // 2
    return (Layout(problem, resources).names + appended)[:columns]


def _method_in(about: str) -> str:
    """Before version 3, only the description told."""
    found = re.match(r"(\w+), best by validation at ([\d,]+) steps", about)
    if not found:
        return ""
    start = SEARCHED if "by a search" in about else CLONED if "warm start cloned" in about else None
    return method_of(found[1], int(found[2].replace(",", "")), start)


def agent_from(content: dict[str, Any]) -> Policy:
    """The agent inside whatever it trained under, so that it plays the bare environment."""
    agent = Agent(content)
    if content["shield"] is not None:
        return Shielded(agent, agent.bounds, **content["shield"])
    return agent if content["fairness"] is None else UnderCTIF(agent, agent.bounds, **content["fairness"])


def load_agent(path: storage.StrPath) -> Policy:
    """The best agent of a run of `okp train agent`.

    Args:
        path: The run's folder, or its `agent.json`.

    Returns:
        A policy for the bare environment, inside any wrapper that it trained under. It needs no torch.

    Raises:
        FileNotFoundError: There is no such run.
        ValueError: The file is damaged, or from a later release.
    """
    file = Path(path, AGENT_FILE) if Path(path).is_dir() else Path(path)
    if not file.exists():
        raise FileNotFoundError(f"{file} does not exist: give the folder that `okp train agent --out` wrote")
    with storage.load("agent", file) as content:
        return agent_from(content)
