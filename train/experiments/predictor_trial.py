"""What LA-ECT really scores with a new predictor, and what to advise from that."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from baselines import LAECT, ZCL, ConstantPrice, Hindsight, tuned_price
from baselines.predictor import LearnedPredictor
from okp_gym import evaluate
from okp_gym.policies import Policy
from train.inputs.data import Data
from train.learning.predictor import predictor_split

_GAMMAS = (0.33, 0.66, 0.9, 1.0)
_WHY_CAUTIOUS = (
    "d* is a cautious price: the items that meet it hold only γ/2 of the optimum's value. That is all that the paper's "
    "theorem needs, but it can leave much of the knapsack empty. For earnings, train with --target best."
)


@dataclass(frozen=True)
class PredictorTrial:
    """Mean ratios on the validation episodes. LA-ECT's have an entry for each of the `gammas`."""

    gammas: tuple[float, ...]
    with_predictor: list[float]
    with_true_target: list[float]
    zcl: float
    fixed_price: float

    def table(self) -> str:
        rows = {"LA-ECT, this predictor": self.with_predictor, "LA-ECT, the true target": self.with_true_target}
        frame = pd.DataFrame.from_dict(rows, "index", columns=[f"γ = {gamma:g}" for gamma in self.gammas])
        return (
            "\nMean OPT/ALG on those episodes. It is inf if nothing was packed in one of them.\n"
            f"{frame.to_string(float_format='{:.3f}'.format, col_space=9)}\n"
            f"ZCL scores {self.zcl:.3f}, and a fixed price tuned on the training episodes {self.fixed_price:.3f}.\n"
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


def try_predictor(predictor: LearnedPredictor, data: Data, seed: int, episodes: int) -> PredictorTrial:
    """Score a predictor on its validation episodes. `seed` and `episodes` are those that it was fitted with."""
    training, validation = predictor_split(data, seed, episodes)
    bounds = data.bounds

    def mean_ratio(policy: Policy) -> float:
        return float(evaluate({"it": policy}, validation, history=training, unfairness=False)["it"].ratios.mean())

    return PredictorTrial(
        gammas=_GAMMAS,
        with_predictor=[mean_ratio(LAECT(bounds, gamma, predictor)) for gamma in _GAMMAS],
        with_true_target=[mean_ratio(LAECT(bounds, gamma, Hindsight(predictor.target))) for gamma in _GAMMAS],
        zcl=mean_ratio(ZCL(bounds)),
        fixed_price=mean_ratio(ConstantPrice(bounds, tuned_price(training, bounds))),
    )
