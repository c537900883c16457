"""From a sweep's TOML file to its cells. Every mistake that can be seen is reported before any cell runs."""

import itertools
import re
import tomllib
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from baselines.learned.agent_file import AGENT_FILE
from okp_gym import checks, syntax
from okp_gym.problem import check_target
from okp_gym.readers.formats.text import decode
from okp_gym.sources.registry import is_task_id
from train.experiments import specs
from train.inputs.data import Data
from train.inputs.data_options import MOST_SEED, DataOptions
from train.learning.settings import Settings
from train.sweep.cell import Place, SweepCell

_USUAL_AXES = ("alpha", "gamma", "algo")  # A policy that needs one of these gets it without braces.
_KEYS = ("sources", "policies", "seeds", "test_seed", "episodes")
_BRACES = re.compile(r"\{(\w+)}")
_FREE_TEXT = ("name", "file", "path", "predictor", "shield_predictor")  # Braces here may be part of the text.
_TRAINING: dict[str, type] = {
    **dict.fromkeys(("algo", "network", "name"), str),
    **dict.fromkeys(("warm_start", "reveal_horizon", "enforce", "shield"), bool),
    **dict.fromkeys(("alpha", "penalty", "ratio", "price", "shield_max_weight", "fairness"), float),
    "steps": int,
    "predictor": Path,
}


def read_grid(path: Path) -> list[SweepCell]:
    """Read a sweep's file, and return each distinct cell once, in the file's order."""
    try:
        grid = tomllib.loads(decode(path.read_bytes(), None, str(path)))
        cells = _cells(grid, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    distinct: dict[str, SweepCell] = {}
    for cell in cells:
        earlier = distinct[cell.key].places if cell.key in distinct else ()
        distinct[cell.key] = replace(cell, places=earlier + cell.places)
    return list(distinct.values())


def _cells(grid: dict[str, Any], folder: Path) -> list[SweepCell]:
    lists = _as_lists(grid)
    for seed in lists["seeds"]:
        _checked_seed("a seed", seed)
    episodes = checks.whole("episodes", grid["episodes"]) if "episodes" in grid else None
    test_seed = _checked_seed("test_seed", grid.get("test_seed", 0))
    axes = {name: lists[name] for name in dict.fromkeys((*_USUAL_AXES, *lists)) if name in lists and name not in _KEYS}
    policies = [_with_its_axes(str(policy), axes) for policy in lists["policies"]]
    cells = []
    for source in lists["sources"]:
        for of_source in _choices(str(source), axes):
            data = _data(_filled_source(source, of_source), folder)
            for place, seed in itertools.product(_places(source, of_source, policies, axes), lists["seeds"]):
                cell = _cell(data, filled(place.policy, place.values), seed, test_seed, episodes, folder)
                cells.append(replace(cell, places=(place,)))
    return cells


def _places(source: Any, of_source: dict[str, Any], policies: list[str], axes: dict[str, list[Any]]) -> Iterator[Place]:
    """Yield each policy on a source, with each choice for the axes that the source has not settled."""
    for policy in policies:
        for of_policy in _choices(filled(policy, of_source), axes):
            yield Place(source, policy, of_source | of_policy)


def _as_lists(grid: dict[str, Any]) -> dict[str, list[Any]]:
    """Each key's entries, with the defaults. A single value stands for a list of one."""
    lists: dict[str, list[Any]] = {"sources": ["powerlaw"], "seeds": [0], "policies": []}
    in_braces = _BRACES.findall(f"{grid.get('sources')} {grid.get('policies')}")
    known = list(dict.fromkeys((*_KEYS, *_USUAL_AXES, *in_braces)))
    for key, value in grid.items():
        if key not in known:
            raise ValueError(f"{syntax.unknown('key', key, known)} To be an axis, it must be used as {{{key}}}.")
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


def _with_its_axes(text: str, axes: dict[str, list[Any]]) -> str:
    """Return a policy with braces for each usual axis that it needs and does not set. Refuse braces with no axis."""
    name, given = syntax.split(text)
    needs = ["algo"] if _trains_agent(name, given) else specs.KINDS[specs.kind_of(name)].required
    for axis in needs:
        if axis in _USUAL_AXES and axis in axes and axis not in given:
            text += f"{',' if ':' in text else ':'}{axis}={{{axis}}}"
    for key, value in given.items():
        for axis in _BRACES.findall(value):
            if axis not in axes and (axis in _USUAL_AXES or key not in _FREE_TEXT):
                raise ValueError(f"policy {text!r} uses {axis}, which the file does not list as an axis")
    return text


def _choices(text: str, axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield each choice of values for the axes that a text names in braces."""
    named = [axis for axis in axes if f"{{{axis}}}" in text]
    for values in itertools.product(*(axes[axis] for axis in named)):
        yield dict(zip(named, values, strict=True))


def filled(text: str, values: dict[str, Any]) -> str:
    return _BRACES.sub(lambda found: str(values.get(found[1], found[0])), text)


def _filled_source(source: Any, values: dict[str, Any]) -> Any:
    """In a table of data options, an option that is nothing but braces takes the axis's value in its own type."""
    if isinstance(source, dict):
        return {key: _filled_source(option, values) for key, option in source.items()}
    if isinstance(source, list):
        return [_filled_source(part, values) for part in source]
    if not isinstance(source, str):
        return source
    whole = _BRACES.fullmatch(source)
    return values[whole[1]] if whole and whole[1] in values else filled(source, values)


def _trains_agent(name: str, given: dict[str, str]) -> bool:
    return name == "agent" and "path" not in given


def _data(source: Any, folder: Path) -> Data:
    """Load a source, given as a task's id, a generator's spec or a table with the command line's data options."""
    option = "task" if is_task_id(source) else "source"
    given: dict[str, Any] = dict(source) if isinstance(source, dict) else {option: str(source)}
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
        if "predictor" in settings:
            settings["predictor"] = folder / settings["predictor"]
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
