"""The demo's part on prediction, on episodes that drift, where there is something to predict."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from baselines import LAECT, Hindsight, RecentPredictor
from baselines.predictor import CONSTANT
from okp_gym import Bounds, Drifting, Results, evaluate
from okp_gym.plots.axes import add_legend, colour_of, log_axis
from okp_gym.policies import Policy, Predictor
from train.experiments.predictor_trial import log_error
from train.inputs.data import Data
from train.learning.predictor import fit_predictor
from train.report.columns import TARGET_NAMES, price_in_words
from train.report.page import Plot, Section
from train.report.tables import Cell, ReportTable, number, percent

_GAMMA = 0.66
_EPISODES = 500
_DRAWN_EPISODES = 80
_TRAINING_EPISODES = 1000
_TARGETS = ("best", "critical")
_WAYS = ("learned", "recent", "constant", "hindsight")


def drifting_section(out: Path, episodes: int | None, seed: int, on_progress: Callable[[float], None]) -> Section:
    """LA-ECT under each target, told in each of the `_WAYS`. The predictors and the results go into `out`."""
    source = Drifting()
    data = Data(source, "drifting")
    bounds = Bounds.of(source.bounds)
    policies: dict[str, Policy] = {}
    for done, target in enumerate(_TARGETS, 1):
        learned = fit_predictor(data, target, seed, _TRAINING_EPISODES)
        learned.save(out / f"predictor-{target}.json")
        ways: Mapping[str, float | Predictor] = {
            "learned": learned,
            "recent": RecentPredictor(bounds, target),
            "constant": learned.constant(_GAMMA),
            "hindsight": Hindsight(target),
        }
        policies |= {_key(target, way): LAECT(bounds, _GAMMA, ways[way]) for way in _WAYS}
        on_progress(done / len(_TARGETS))
    results = evaluate(policies, source, episodes or _EPISODES, seed)
    replace(results, notes=[*results.notes, "These are drifting episodes, played by LA-ECT[0.66]."]).save(out)
    rows = [_row(results, target, way) for target, way in itertools.product(_TARGETS, _WAYS)]
    count = len(results.optimum)
    return Section(
        "Prediction on drifting demand",
        f"This part has {count:,} unseen episodes of its own, whose demand drifts, so that there is something to "
        f"predict. LA-ECT[{_GAMMA}] holds one price for two thirds of the knapsack, and is told that price before each "
        "episode. A network predicts it from the earlier episodes and a noisy hint of the demand. Its rivals are a "
        "price from the last few episodes, which needs no training, and a constant. The best price is the one that "
        "earns most. d* is the price in the paper's theorem, and is so cautious that even the true one earns less. The "
        "log error is the mean of |ln(told/true)|.",
        [_figure(results, "best", "predicted-2"), _figure(results, "critical", "predicted-1")],
        table=ReportTable((f"LA-ECT[{_GAMMA}] with", "earned", "mean OPT/ALG", "log error"), rows),
    )


def _key(target: str, way: str) -> str:
    """Return a policy's name in the stored results."""
    return f"{TARGET_NAMES[target]}, {way}"


def _in_words(results: Results, target: str, way: str) -> str:
    if way == "hindsight":
        return f"the true {TARGET_NAMES[target]}"
    return price_in_words(target, results[_key(target, way)].claims.method or CONSTANT) or way


def _row(results: Results, target: str, way: str) -> list[Cell]:
    played = results[_key(target, way)]
    return [
        Cell(_in_words(results, target, way)),
        percent(played.share_of_optimum),
        number(played.ratios.mean()),
        number(log_error(played, results[_key(target, "hindsight")])),
    ]


def _figure(results: Results, target: str, slug: str) -> Plot:
    title = f"The predicted and the true {TARGET_NAMES[target]}, episode by episode"
    return Plot(slug, title, partial(_draw_predictions, results, target), (6.4, 3))


def _draw_predictions(results: Results, target: str, ax: Axes) -> None:
    drawn = ("learned", "constant")
    prices = {way: np.asarray(results[_key(target, way)].predictions)[:_DRAWN_EPISODES] for way in _WAYS}
    numbers = np.arange(1, len(prices["hindsight"]) + 1)
    lines = {"hindsight": ax.plot(numbers, prices["hindsight"], "o", color="0.3", ms=3)[0]}
    for way in drawn:
        (lines[way],) = ax.plot(numbers, prices[way], color=colour_of(way, drawn), drawstyle="steps-mid")
    shown = np.concatenate([prices[way] for way in lines])
    log_axis(ax, "y", shown.min() / 1.2, shown.max() * 1.2)
    ax.set(xlabel="episode", ylabel="price")
    add_legend(ax, [(line, _in_words(results, target, way)) for way, line in lines.items()], columns=3)
