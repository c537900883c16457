"""One cell of a sweep: a source, a policy and a seed, with all that a worker needs to run it."""

import hashlib
import tempfile
import threading
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import okp_gym
from baselines.learned.agent_file import AGENT_FILE
from okp_gym import storage, syntax
from okp_gym.evaluation.results.groups import Groups, groups_of
from okp_gym.extras import require
from okp_gym.policies import AdaptedPolicy
from okp_gym.problem import EXACT
from train.experiments import specs
from train.inputs.data import Data
from train.learning.run_folder import RunFolder
from train.learning.settings import Settings

# Training seeds generators that the whole process shares, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_LATER_SETTINGS = ("shield_max_weight", "fairness", "may_stall")
# Keys hold these in place of the default number of steps, which is no setting and may change.
_FIRST_STEPS = {"ppo": 3_000_000, "maskableppo": 2_000_000, "a2c": 4_000_000, "dqn": 3_000_000}


class Place(NamedTuple):
    """Where a cell lies in the grid: its source and policy with their braces, and the value that each axis has."""

    source: str | dict[str, Any]
    policy: str
    values: dict[str, Any]

    @property
    def unshown(self) -> list[str]:
        """The axes whose values neither the policy's name nor the source's description would tell."""
        _, settings = syntax.split(self.policy)
        shown = settings.get("name", self.policy) + (self.source if isinstance(self.source, str) else "")
        return [axis for axis in self.values if f"{{{axis}}}" not in shown]


@dataclass(frozen=True)
class SweepCell:
    """`files` holds the content of each file that the spec names. `agent` or `learn` asks for training first.

    `seed` is that of training and of the policy's draws, and `test_seed` that of the episodes that it is judged on.
    It has several `places` if the file names it in several ways.
    """

    data: Data
    text: str
    spec: specs.Spec
    seed: int
    episodes: int | None
    files: dict[Path, bytes] = field(default_factory=dict)
    agent: Settings | None = None
    learn: str | None = None
    test_seed: int = 0
    places: tuple[Place, ...] = ()

    @property
    def name(self) -> str:
        return self.spec.name or self.text

    @property
    def row_name(self) -> str:
        """Its name, with the values of any axes that are needed to tell it from its neighbours."""
        values = [f"{axis}={place.values[axis]}" for place in self.places[:1] for axis in place.unshown]
        return ", ".join([self.name, *values])

    @property
    def draws_episodes(self) -> bool:
        """Whether a seed decides the episodes that it is tested on."""
        source = self.data.source
        return not isinstance(source, okp_gym.Traces) or source.shuffle

    def groups(self, episodes: int) -> Groups:
        return groups_of(self.data.source, episodes)

    @cached_property
    def key(self) -> str:
        """A digest of every setting. The version of okp-gym is not one, so stored cells outlive an upgrade."""
        files = [hashlib.sha256(content).hexdigest() for content in self.files.values()]
        # The text holds the later settings where they are given, which leaves other cells' keys as they are.
        agent = self.agent and {key: x for key, x in asdict(self.agent).items() if key not in _LATER_SETTINGS}
        if agent and agent["predictor"] is None:
            del agent["predictor"]
        if agent and "steps" not in syntax.split(self.text)[1]:
            agent["steps"] = _FIRST_STEPS.get(agent["algo"])
        parts: tuple[object, ...] = self.data.identity, self.text, self.seed, self.episodes, files, agent
        if self.spec.shield is not None or self.spec.kind == "primaldual" or (self.agent and self.agent.shield):
            # These are read off all the traces, and so may change with one that is not selected.
            parts += (self.data.max_weight if self.data.shape.is_one_knapsack else self.data.limits,)
        # Version 2 told the exact length, and tested on each cell's own seed. Such cells keep their keys.
        if self.data.timekeeping != EXACT:
            parts += (tuple(self.data.timekeeping),)
        if self.data.length is not None and "path" in self.spec.settings:
            parts += ("in place of the agent's own",)
        if self.test_seed != self.seed and self.draws_episodes:
            parts += (("test seed", self.test_seed),)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def run_cell(cell: SweepCell) -> dict[str, Any]:
    """The cell's results, and whatever it trained, as plain data. Only a temporary folder is touched."""
    try:
        return _run(cell)
    except SystemExit as stop:  # It would end the worker, or the sweep.
        raise RuntimeError(f"the cell called sys.exit({stop.code!r})") from None


def _run(cell: SweepCell) -> dict[str, Any]:
    with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as scratch:
        moved = {path: Path(scratch, str(i), path.name) for i, path in enumerate(cell.files)}
        for path, copy in moved.items():
            copy.parent.mkdir()
            copy.write_bytes(cell.files[path])

        def relocated(settings: dict[str, Any]) -> dict[str, Any]:
            return {key: moved.get(value, value) for key, value in settings.items()}

        settings = relocated(cell.spec.settings)
        shield = cell.spec.shield and relocated(cell.spec.shield)
        trained = _train(cell, Path(scratch, "trained"))
        if trained is not None:
            settings["path" if cell.agent else "predictor"] = trained
        if cell.spec.kind == "rule":
            settings.setdefault("seed", cell.seed)
        entry = replace(cell.spec, settings=settings, shield=shield).build(cell.data)
        adapted = replace(AdaptedPolicy.of(entry.policy), own_seed=cell.seed)
        results = cell.data.evaluate({cell.text: adapted}, cell.episodes, cell.test_seed)
        played = results[cell.text]
        content = {
            "summary": results.summary().to_dict("records")[0],
            "claims": asdict(played.claims),
            "notes": [*results.notes, *specs.caveats([entry], cell.data)],
            "values": played.values,
            "optimum": played.optimum,
            "violations": played.violations,
            "unfairness": played.unfairness,
            "expected_values": played.expected_values,
            "curve": entry.curve,
            "max_weight": results.max_weight,
            "okp_gym": okp_gym.__version__,
            "trained": trained and {"file": trained.name, "text": trained.read_text(encoding="utf-8")},
        }
    return storage.plain(content)


def _train(cell: SweepCell, folder: Path) -> Path | None:
    """Train on the traces before the selection, or on draws that the test never meets."""
    if cell.agent is None and cell.learn is None:
        return None
    require("train", "A cell that trains")
    from train.learning.agent import fit_agent
    from train.learning.predictor import fit_predictor

    data = cell.data.for_training()
    if cell.agent is not None:
        fit_agent(data, cell.agent, RunFolder(folder))
        return folder / AGENT_FILE
    fit_predictor(data, str(cell.learn), cell.seed).save(folder / "predictor.json")
    return folder / "predictor.json"
