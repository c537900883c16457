"""The demo's part on prediction, on episodes that drift, where there is something to predict."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from baselines import LAECT, Hindsight
from okp_gym import Bounds, Drifting, Traces, evaluate
from okp_gym.arrays import Floats
from okp_gym.policies import Policy, Predictor
from okp_gym.problem import TARGETS
from train.inputs.data import Data
from train.learning.predictor import fit_predictor
from train.report.page import Plot, Section
from train.report.tables import Cell, ReportTable, interval, number

_GAMMA = 0.66
_EPISODES = 500
_TRAINING_EPISODES = 1000
_NAMES = {"critical": "d*", "best": "best price"}
_WAYS = ("learned", "constant", "hindsight")


def drifting_section(out: Path, episodes: int | None, seed: int, on_progress: Callable[[float], None]) -> Section:
    """LA-ECT under each target: learned, constant and in hindsight. The predictors and results go into `out`."""
    source = Drifting()
    data = Data(source, "drifting")
    bounds = Bounds.of(source.bounds)
    unseen = Traces(itertools.islice(source.stream(np.random.default_rng(seed)), episodes or _EPISODES), bounds)
    policies: dict[str, Policy] = {}
    for place, target in enumerate(TARGETS):
        learned = fit_predictor(data, target, seed, _TRAINING_EPISODES)
        learned.save(out / f"predictor-{target}.json")
        ways: Mapping[str, float | Predictor] = {
            "learned": learned,
            "constant": learned.constant(_GAMMA),
            "hindsight": Hindsight(target),
        }
        policies |= {_name(target, way): LAECT(bounds, _GAMMA, ways[way]) for way in _WAYS}
        on_progress((place + 1) / len(TARGETS))
    results = evaluate(policies, unseen)
    replace(results, notes=[*results.notes, "These are drifting episodes, played by LA-ECT[0.66]."]).save(out)
    errors = {}
    figures = []
    for place, target in enumerate(TARGETS, 1):
        prices = {way: np.asarray(results[_name(target, way)].predictions) for way in _WAYS}
        for way in _WAYS:
            errors[_name(target, way)] = float(np.abs(np.log(prices[way] / prices["hindsight"])).mean())
        draw = partial(_plot_predictions, prices, _NAMES[target])
        figures.append(Plot(f"predicted-{place}", f"Predicted against true: {_NAMES[target]}", draw, (4.6, 3.5)))
    rows = [
        [Cell(name), number(row["mean"]), interval(row["mean_low"], row["mean_high"]), number(errors[name])]
        for name, row in results.summary().to_dict("index").items()
    ]
    return Section(
        "Prediction at work",
        f"LA-ECT[{_GAMMA}] on {len(unseen):,} unseen episodes whose demand drifts. It holds one price for two thirds "
        "of the knapsack, and is told that price before each episode: by a predictor that has seen the earlier "
        "episodes and a noisy context, by a constant from training, or by hindsight. d* is the price in the paper's "
        "theorem, and the best price is the one that earns most. The log error is the mean of |ln(told/true)|.",
        figures,
        table=ReportTable(("the price told", "mean OPT/ALG", "95% interval", "log error"), rows),
    )


def _name(target: str, way: str) -> str:
    return f"{_NAMES[target]}, {way}"


def _plot_predictions(prices: Mapping[str, Floats], name: str, ax: Axes) -> None:
    true = prices["hindsight"]
    ends = [min(map(np.min, prices.values())), max(map(np.max, prices.values()))]
    ax.plot(ends, ends, color="0.25", lw=1, label="perfect")
    ax.axhline(prices["constant"][0], color="#E69F00", lw=1.5, label="constant")
    ax.plot(true, prices["learned"], "o", color="#0072B2", ms=3, alpha=0.45, mew=0, label="learned")
    ax.set(xscale="log", yscale="log", xlabel=f"true {name}", ylabel="predicted")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize="small")
