"""What LA-ECT scores with a new predictor on episodes that it has not seen, and what to advise from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines import LAECT, ZCL, ConstantPrice, Hindsight, RecentPredictor, tuned_price
from baselines.predictor import LearnedPredictor
from okp_gym import Traces, evaluate
from okp_gym.evaluation.results.policy_results import PolicyResults
from okp_gym.policies import Policy, Predictor
from train.inputs.data import Data, Purpose
from train.learning.predictor import fit_predictor
from train.learning.predictor_split import predictor_split

_GAMMAS = (0.33, 0.66, 0.9, 1.0)
_DRAWS = 300
_WHY_CAUTIOUS = (
    "d* is a cautious price: the items that meet it hold only γ/2 of the optimum's value. That is all that the paper's "
    "theorem needs, but it can leave much of the knapsack empty. For earnings, train with --target best."
)


@dataclass(frozen=True)
class PredictorTrial:
    """Mean ratios on unseen episodes, which `tried_on` describes. LA-ECT's have an entry for each of the `gammas`.

    `log_errors` holds the mean of |ln(told/true)| at γ = 1, and `method` is what made most of the predictions.
    """

    gammas: tuple[float, ...]
    with_predictor: list[float]
    with_constant: list[float]
    with_recent_past: list[float]
    with_true_target: list[float]
    log_errors: dict[str, float]
    zcl: float
    fixed_price: float
    method: str
    tried_on: str

    def table(self) -> str:
        rows = {
            "this predictor": [*self.with_predictor, self.log_errors["predictor"]],
            "its constant": [*self.with_constant, self.log_errors["constant"]],
            "the recent past": [*self.with_recent_past, self.log_errors["recent_past"]],
            "the true target": [*self.with_true_target, 0.0],
        }
        columns = [*(f"γ = {gamma:g}" for gamma in self.gammas), "log error"]
        frame = pd.DataFrame.from_dict({f"LA-ECT, {told}": row for told, row in rows.items()}, "index", columns=columns)
        return (
            f"Mean OPT/ALG on {self.tried_on}.\n"
            f"{frame.to_string(float_format='{:.3f}'.format, col_space=9)}\n"
            "A mean is inf if an episode earned nothing. The log error is the mean of |ln(told/true)| at γ = 1.\n"
            f"ZCL scores {self.zcl:.3f}, and a fixed price tuned on the training episodes {self.fixed_price:.3f}.\n"
            f"What did the predictor's work: {self.method}.\n"
        )

    def advice(self, target: str, file: Path) -> str:
        """Say how to use the predictor. A setting is advised only if it beat ZCL."""
        ratio, gamma = min(zip(self.with_predictor, self.gammas, strict=True))
        if ratio >= self.zcl:
            lines = ["With this predictor LA-ECT did not beat ZCL at any of these γ, so no setting is advised."]
        else:
            lines = [f"Use it with --policy laect:gamma={gamma:g},predictor={file}"]
            if gamma == 1:
                lines.append("At γ = 1 LA-ECT has no worst-case guarantee. A lower γ has one.")
        if target == "critical":
            lines.append(_WHY_CAUTIOUS)
        return "\n".join(lines)


class _Unseen(NamedTuple):
    """A predictor, episodes that had no part in making it, and their history. `training` is what it learned from."""

    predictor: LearnedPredictor
    episodes: Traces
    history: Traces | tuple[()]
    training: Traces
    description: str


def try_predictor(
    fitted: LearnedPredictor,
    data: Data,
    seed: int,
    episodes: int,
    on_progress: Callable[[float], None] = lambda _: None,
) -> PredictorTrial:
    """Score a predictor beside its rivals. `seed` and `episodes` are those that it was fitted with."""
    unseen = _unseen(fitted, data, seed, episodes)
    predictor = unseen.predictor
    bounds = data.bounds

    def played(policy: Policy) -> PolicyResults:
        return evaluate({"it": policy}, unseen.episodes, history=unseen.history, unfairness=False)["it"]

    predictors: dict[str, Predictor] = {
        "predictor": predictor,
        "constant": lambda history, context, gamma: predictor.constant(gamma),
        "recent_past": RecentPredictor(bounds, predictor.target),
        "true_target": Hindsight(predictor.target),
    }
    results = {}
    for done, (name, told) in enumerate(predictors.items(), 1):
        results[name] = [played(LAECT(bounds, gamma, told)) for gamma in _GAMMAS]
        on_progress(done / len(predictors))
    means = {name: [float(one.ratios.mean()) for one in by_gamma] for name, by_gamma in results.items()}
    true = results.pop("true_target")[-1]
    return PredictorTrial(
        gammas=_GAMMAS,
        with_predictor=means["predictor"],
        with_constant=means["constant"],
        with_recent_past=means["recent_past"],
        with_true_target=means["true_target"],
        log_errors={name: log_error(by_gamma[-1], true) for name, by_gamma in results.items()},
        zcl=float(played(ZCL(bounds)).ratios.mean()),
        fixed_price=float(played(ConstantPrice(bounds, tuned_price(unseen.training, bounds))).ratios.mean()),
        method=results["predictor"][-1].claims.method,
        tried_on=unseen.description,
    )


def log_error(told: PolicyResults, oracle: PolicyResults) -> float:
    """Return the mean of |ln(told/true)|, over the episodes in which the oracle's target has a true price."""
    assert told.predictions is not None and oracle.predictions is not None and oracle.true_prices is not None
    has_price = np.isfinite(oracle.true_prices)
    return float(np.abs(np.log(told.predictions / oracle.predictions))[has_price].mean())


def _unseen(fitted: LearnedPredictor, data: Data, seed: int, episodes: int) -> _Unseen:
    """Return new draws from a generator. A log has none left, so another predictor is fitted without its last part.

    The validation episodes would not do: they stopped the network's training, and the constant has learned from them.
    """
    training, later, _ = predictor_split(data, seed, episodes)
    if not isinstance(data.source, Traces):
        draws = data.draws(Purpose.TRIAL, seed, _DRAWS)
        return _Unseen(fitted, draws, (), training, f"{len(draws):,} new episodes")
    # A lone episode must serve for validation as well, and gives a constant.
    earlier = training if len(training) > 1 else Traces([*training] * 2, data.bounds, clip=training.clip)
    stand_in = fit_predictor(replace(data, source=earlier), fitted.target, seed)
    description = f"the last {len(later):,} episode(s), with the predictor fitted to the {len(training):,} before them"
    return _Unseen(stand_in, later, training, training, description)
