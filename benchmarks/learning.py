"""The learners on unseen episodes, over three seeds. Usage: python benchmarks/learning.py [DATA_FOLDER]

Every learner is trained by the command line with its defaults, two at a time. It takes about half an hour.
"""

import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from measuring import CLOUD_BOUNDS, DATA, OKP, cloud, has_data, print_table, seconds, seeds

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Bellman, ConstantPrice, Hindsight, load_agent, load_predictor
from okp_gym.policies.prediction import Briefing, Forecaster
from train.inputs.data import Data

SEEDS, TEST_SEED, EPISODES = (0, 1, 2), 2024, 2000
Row = tuple[str, ...]


def where(name: str) -> tuple[Data, list[Any]]:
    """The test episodes, and the options that give the training ones."""
    if name not in CLOUD_BOUNDS:
        return Data(okp.Drifting() if name == "drifting" else okp.PowerLaw(), name), ["--source", name]
    options = ["--traces", DATA / "cloud" / name, "--bounds", *CLOUD_BOUNDS[name], "--select", "0:60"]
    return Data.selected(cloud(name), "60:", name), options


def trained(*arguments: Any) -> Iterator[tuple[Any, float]]:
    """Each seed's learner, and the seconds that its command took."""

    def train(folder: str, seed: int) -> tuple[Any, float]:
        command = [
            OKP,
            "train",
            *map(str, arguments),
            "--seed",
            str(seed),
            "--out",
            out := str(Path(folder, str(seed))),
        ]
        time = seconds(partial(subprocess.run, command, check=True, capture_output=True))
        return (load_agent if arguments[0] == "agent" else load_predictor)(out), time

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        yield from pool.map(partial(train, folder), SEEDS)


def played(policy: Any, data: Data) -> Any:
    return okp.evaluate({"it": policy}, data.source, None if data.earlier else EPISODES, TEST_SEED)["it"]


def for_scale(data: Data, **policies: Any) -> str:
    policies["fixed price"] = ConstantPrice(data.bounds, data.tuned_price)
    return ", ".join(f"{name} {mean_of(played(policy, data).ratios)}" for name, policy in policies.items())


def mean_of(ratios: Any) -> str:
    finite = ratios[np.isfinite(ratios)]
    lost = len(ratios) - len(finite)
    return f"∞ ({finite.mean():.3f} without its {lost} at ∞)" if lost else f"{finite.mean():.3f}"


def agent(name: str, options: str) -> Row:
    data, training = where(name)
    agents, times = zip(*trained("agent", *training, *options.split()), strict=True)
    results = [played(one, data) for one in agents]
    scale = {"ZCL": ZCL(data.bounds)} | ({} if data.earlier else {"Bellman": Bellman(data.source)})
    ratios = seeds([one.ratios.mean() for one in results])
    if "--alpha" in options:
        scale = {"ECT[0.66]": ECT(data.bounds, 0.66)}
        ratios += f"; violations {seeds([one.violations.mean() for one in results])}"
    return f"agent{options and f' `{options}`'}", name, ratios, for_scale(data, **scale), f"{max(times):.0f} s"


def best(name: str) -> Row:
    data, training = where(name)
    predictors, times = zip(*trained("predictor", *training, "--target", "best"), strict=True)
    ratios = seeds([played(LAECT(data.bounds, 1, one), data).ratios.mean() for one in predictors])
    scale = for_scale(data, hindsight=LAECT(data.bounds, 1, Hindsight("best")))
    return "LA-ECT[1], learned `best`", name, ratios + fallbacks(predictors), scale, f"{max(times):.0f} s"


def critical(name: str) -> Row:
    data, training = where(name)
    predictors, times = zip(*trained("predictor", *training), strict=True)
    stream = data.source.stream(np.random.default_rng(TEST_SEED))
    episodes = list(data.source) if data.earlier else [next(stream) for _ in range(EPISODES)]
    history, gammas = data.earlier or data.split(0, 3000, 1)[0], (0.33, 0.66, 1.0)
    truth, past = (
        np.log([[okp.critical_threshold(e, g) for e in part] for g in gammas]) for part in (episodes, history)
    )
    briefing = Briefing(len(episodes), episodes)
    errors = [
        np.abs(np.log([Forecaster(one).prices(briefing, g, data.bounds) for g in gammas]) - truth).mean()
        for one in predictors
    ]
    median = f"historical median {np.abs(np.median(past, axis=1, keepdims=True) - truth).mean():.3f}"
    return "learned d\\*: mean log error", name, seeds(errors) + fallbacks(predictors), median, f"{max(times):.0f} s"


def fallbacks(predictors: Any) -> str:
    count = sum(one.fallback for one in predictors)
    return f"; {count} fell back" if count else ""


def rows(real: bool) -> Iterator[Row]:
    for options in ("", "--alpha 0.66", "--steps 0", "--no-warm-start", "--no-horizon", "--alpha 0.66 --network plain"):
        yield agent("powerlaw", options)
    for algo in ("maskableppo", "a2c", "dqn"):
        yield agent("powerlaw", f"--algo {algo}")
    for options in ("", "--shield") if real else ():
        yield agent("values10", options)
    for learner in (best, critical):
        yield from map(learner, [*(CLOUD_BOUNDS if real else ()), "drifting"])


if __name__ == "__main__":
    header = ("learner", "episodes", "mean OPT/ALG: median (seeds 0, 1, 2)", "for scale", "slowest training")
    print_table(header, rows(has_data()))
