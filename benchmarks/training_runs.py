"""What the learning benchmarks share: the data sets, training by the command line, and the rivals."""

import math
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import OKP, arguments, data_options, seconds

import okp_gym as okp
from baselines import load_agent, load_predictor
from okp_gym.problem import rounded_up
from train.inputs.data import Data

SEEDS, TEST_SEED, EPISODES = (0, 1, 2), 2024, 2000
Row = tuple[str, ...]


def is_published(name: str) -> bool:
    return name.startswith(("values", "azure", "hotel"))


def cut_of(name: str) -> int:
    """How many of a published set's episodes are for training: 70%, as in `okp demo`."""
    return {"azure-llm": 26, "hotel": 14}.get(name, 60)


@cache
def where(name: str) -> tuple[Data, list[str]]:
    """The test episodes, and the options that give the training ones."""
    options = data_options(name)
    if not is_published(name):
        return options.load(), arguments(options)
    test = replace(options, select=f"{cut_of(name)}:")
    return test.load(), arguments(replace(options, select=f":{cut_of(name)}"))


def trained(runs: Sequence[Sequence[Any]]) -> Iterator[tuple[Any, float]]:
    """What `okp train` makes of each list of arguments, two at a time, and the seconds that it took."""

    def train(folder: str, number: int) -> tuple[Any, float]:
        command = [OKP, "train", *map(str, runs[number]), "--out", out := str(Path(folder, str(number)))]
        time = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        return (load_agent if runs[number][0] == "agent" else load_predictor)(out), time

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        yield from pool.map(partial(train, folder), range(len(runs)))


def played(policy: Any, data: Data) -> Any:
    episodes = None if data.earlier else EPISODES
    told = {"history": data.earlier or (), "horizon": data.timekeeping.horizon}
    return okp.evaluate({"it": policy}, data.source, episodes, TEST_SEED, **told)["it"]


def for_scale(data: Data, policies: dict[str, Any]) -> str:
    return ", ".join(f"{name} {mean_of(played(policy, data).ratios)}" for name, policy in policies.items())


def mean_of(ratios: Any) -> str:
    finite = ratios[np.isfinite(ratios)]
    lost = len(ratios) - len(finite)
    if not len(finite):
        return "∞"
    return f"∞ ({finite.mean():.3f} without its {lost} at ∞)" if lost else f"{finite.mean():.3f}"


def guarantee(result: Any, form: str = ".4g") -> str:
    return "none" if result.guarantee in (None, math.inf) else rounded_up(result.guarantee, form)
