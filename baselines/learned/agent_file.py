"""What `agent.json` holds."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from okp_gym import safe_writes, storage
from okp_gym.policies import Names, Problem
from okp_gym.problem import Bounds, Timekeeping

AGENT_FILE = "agent.json"
# Two things that can do an agent's work, as its `method` names them. The third is an algorithm of RL.
SEARCHED = "searched rule"
HINDSIGHT = "hindsight learning"


@dataclass(frozen=True, kw_only=True)
class AgentFile:
    """A trained agent as plain data. Every field is a key of the file.

    about, method: a description for reports, and what did the work.
    network: "price" or "plain", which `Agent` explains.
    timekeeping, reveal_horizon: how it was told the time, and whether it saw that.
    problem, departures, observation_names: what it was trained for.
    trained_on: a digest of each recorded episode that it learned from.
    rule: the weights of a searched price rule.
    shield, fairness: the arguments of the `Shielded` or the `UnderCTIF` that it plays in.
    predictor: the content of the file of the predictor whose price it is told.
    predicted_range: the lowest and the highest predicted level that its price network tells apart.
    layers, window_level: its network, and the level of its one price in a fair window. With a predictor, a
        price network's levels count from the predicted one.
    """

    bounds: Bounds
    about: str = ""
    method: str = ""
    network: str = "price"
    timekeeping: Timekeeping
    problem: Problem
    departures: bool
    reveal_horizon: bool = True
    observation_names: Names
    trained_on: list[str] = field(default_factory=list)
    rule: list[float] | None = None
    shield: dict[str, Any] | None = None
    fairness: dict[str, Any] | None = None
    predictor: dict[str, Any] | None = None
    predicted_range: list[float] | None = None
    layers: list[dict[str, Any]] = field(default_factory=list)
    window_level: float | None = None

    @staticmethod
    def path_in(path: storage.StrPath) -> Path:
        """Return the file in a run's folder, or the path itself if it is no folder."""
        return Path(path, AGENT_FILE) if Path(path).is_dir() else Path(path)

    @classmethod
    def load(cls, path: storage.StrPath) -> Self:
        """Read the file, or the one in a run's folder."""
        file = cls.path_in(path)
        safe_writes.recover(file.parent)
        if not file.exists():
            raise FileNotFoundError(f"{file} does not exist: give the folder that `okp train agent --out` wrote")
        with storage.load("agent", file) as content, storage.damage_reported(file, ValueError):
            stored = cls(**{name: content[name] for name in cls.__dataclass_fields__})
            return replace(
                stored,
                bounds=Bounds.of(stored.bounds),
                timekeeping=Timekeeping.restored(stored.timekeeping),
                problem=Problem(stored.problem),
                observation_names=tuple(stored.observation_names),
            )

    def save(self, folder: Path) -> None:
        storage.save("agent", folder / AGENT_FILE, vars(self))
