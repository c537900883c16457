"""From a sweep's TOML file to its cells. Every mistake that can be seen is reported before any cell runs."""

import itertools
import tomllib
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from baselines.learned.agent_file import AGENT_FILE
from okp_gym import checks, syntax
from okp_gym.problem import check_target
from okp_gym.readers.formats.text import decode
from train.experiments import specs
from train.inputs.data import Data
from train.inputs.data_options import MOST_SEED, DataOptions
from train.learning.settings import Settings
from train.sweep.cell import SweepCell

_AXES = ("alpha", "gamma", "algo")
_KEYS = ("sources", "policies", "seeds", "test_seed", "episodes", *_AXES)
_TRAINING: dict[str, type] = {
    **dict.fromkeys(("algo", "network", "name"), str),
    **dict.fromkeys(("warm_start", "reveal_horizon", "enforce", "shield"), bool),
    **dict.fromkeys(("alpha", "penalty", "ratio", "price", "shield_max_weight", "fairness"), float),
    "steps": int,
}


def read_grid(path: Path) -> list[SweepCell]:
    """Read a sweep's file, and return each distinct cell once, in the file's order."""
    try:
        grid = tomllib.loads(decode(path.read_bytes(), None, str(path)))
        cells = _cells(grid, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return list({cell.key: cell for cell in cells}.values())


def _cells(grid: dict[str, Any], folder: Path) -> list[SweepCell]:
    lists = _as_lists(grid)
    for seed in lists["seeds"]:
        _checked_seed("a seed", seed)
    episodes = checks.whole("episodes", grid["episodes"]) if "episodes" in grid else None
    test_seed = _checked_seed("test_seed", grid.get("test_seed", 0))
    texts = [text for policy in lists["policies"] for text in _expand(str(policy), lists)]
    sources = [_data(source, folder) for source in lists["sources"]]
    combinations = itertools.product(sources, texts, lists["seeds"])
    return [_cell(data, text, seed, test_seed, episodes, folder) for data, text, seed in combinations]


def _as_lists(grid: dict[str, Any]) -> dict[str, list[Any]]:
    """Each key's entries, with the defaults. A single value stands for a list of one."""
    lists: dict[str, list[Any]] = {"sources": ["powerlaw"], "seeds": [0], "policies": []}
    for key, value in grid.items():
        if key not in _KEYS:
            raise syntax.unknown("key", key, _KEYS)
        lists[key] = value if isinstance(value, list) else [value]
    for key, values in lists.items():
        if not values:
            raise ValueError(f"{key} must list at least one entry")
    return lists


def _checked_seed(name: str, value: Any) -> int:
    seed = checks.whole(name, value, 0)
    if seed > MOST_SEED:
        raise ValueError(f"{name} must be at most {MOST_SEED}")
    return seed


def _expand(text: str, lists: dict[str, list[Any]]) -> Iterator[str]:
    """One spec for each choice of the axes that it names in braces, or needs and does not set."""
    name, given = syntax.split(text)
    needs = ["algo"] if _trains_agent(name, given) else specs.KINDS[specs.kind_of(name)].required
    for axis in needs:
        if axis in lists and axis not in given:
            text += f"{',' if ':' in text else ':'}{axis}={{{axis}}}"
    axes = [axis for axis in _AXES if f"{{{axis}}}" in text]
    missing = [axis for axis in axes if axis not in lists]
    if missing:
        raise ValueError(f"policy {text!r} uses {missing[0]}, which the file does not list")
    for choice in itertools.product(*(lists[axis] for axis in axes)):
        filled = text
        for axis, value in zip(axes, choice, strict=True):
            filled = filled.replace(f"{{{axis}}}", str(value))
        yield filled


def _trains_agent(name: str, given: dict[str, str]) -> bool:
    return name == "agent" and "path" not in given


def _data(source: Any, folder: Path) -> Data:
    """Load a source, given as a generator's spec or as a table with the command line's data options."""
    given: dict[str, Any] = dict(source) if isinstance(source, dict) else {"source": str(source)}
    known = [option.name for option in fields(DataOptions)]
    for key in given:
        if key not in known:
            raise syntax.unknown("key of a source", key, known)
    if "traces" in given:
        written = str(given["traces"])
        located = str(folder / written)
        given["traces"] = Path(located)
    elif "source" in given:
        written = str(given["source"])
        located = _located_source(written, folder)
        given["source"] = located
    else:
        return DataOptions(**given).load()
    data = DataOptions(**given).load()
    return replace(data, description=data.description.replace(located, written))


def _located_source(spec: str, folder: Path) -> str:
    """Return the spec with its generator's file found, like any other path, from the sweep file's folder."""
    name, settings = syntax.split(spec)
    if "file" not in settings:
        return spec
    settings["file"] = str(folder / Path(settings["file"]).expanduser())
    return f"{name}:{','.join(f'{key}={value}' for key, value in settings.items())}"


def _cell(data: Data, text: str, seed: int, test_seed: int, episodes: int | None, folder: Path) -> SweepCell:
    name, given = syntax.split(text)
    agent = None
    learn = given.pop("learn", None) if name == "laect" else None
    if _trains_agent(name, given):
        settings = syntax.typed(text, given, _TRAINING)
        spec = specs.Spec("agent", {}, name=settings.pop("name", None))
        agent = Settings(seed=seed, **settings)
    else:
        spec = specs.Spec.parse(f"{name}:{','.join(f'{key}={value}' for key, value in given.items())}")
    if learn:
        check_target(learn)
    if (agent or learn) and data.tunes_in_sample:
        raise ValueError(
            f'{text!r} trains on the traces before the selection, so {data.description} needs select = "START:"'
        )

    def located(settings: dict[str, Any]) -> dict[str, Any]:
        """Resolve the settings' paths from the sweep file's folder. A run folder stands for its agent."""
        paths = {key: folder / value for key, value in settings.items() if isinstance(value, Path)}
        return settings | {key: path / AGENT_FILE if path.is_dir() else path for key, path in paths.items()}

    spec = replace(spec, settings=located(spec.settings), shield=spec.shield and located(spec.shield))
    paths = [value for value in (*spec.settings.values(), *(spec.shield or {}).values()) if isinstance(value, Path)]
    files = {path: path.read_bytes() for path in paths}
    return SweepCell(data, text, spec, seed, episodes, files=files, agent=agent, learn=learn, test_seed=test_seed)
