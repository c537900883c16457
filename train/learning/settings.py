"""What decides a training run."""

import os
from dataclasses import dataclass
from typing import Any, get_args

from baselines.predictor import StoredPredictor, load_predictor
from okp_gym import checks, storage, syntax
from okp_gym.problem import Timekeeping

# The most steps that each algorithm takes by default.
STEPS = {"ppo": 1_000_000, "maskableppo": 1_000_000, "a2c": 2_000_000, "dqn": 3_000_000, "hindsight": 4_000_000}
NETWORKS = ("price", "plain")


@dataclass(frozen=True)
class Settings:
    """With `shield`, `alpha` is the shield's window; without it, the window of `CTIFPenalty`.

    `penalty` is the first cost of a violation, as a share of a typical episode's optimum. `price` is the
    window's, which for a shield or with `enforce` is tuned on the training episodes unless given.
    `shield_max_weight` is the source's unless given, and 0 asks for the shield for small items.
    `fairness` is how much of the mean ratio a whole unit of unfairness is worth.
    `predictor` is the one whose price the agent is told. It is given as itself or as its file, and kept as plain data.
    `may_stall` is set where `steps` is left to the default, and lets training end early once it brings nothing.
    """

    algo: str = "ppo"
    seed: int = 0
    steps: int | None = None
    network: str = "price"
    warm_start: bool = True
    reveal_horizon: bool = True
    alpha: float | None = None
    penalty: float = 0.001
    enforce: bool = False
    shield: bool = False
    ratio: float | None = None
    price: float | None = None
    shield_max_weight: float | None = None
    fairness: float = 0.0
    predictor: Any = None
    may_stall: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "algo", syntax.split(self.algo)[0])
        if self.algo not in STEPS:
            raise syntax.unknown("algorithm", self.algo, STEPS)
        if self.network not in NETWORKS:
            raise syntax.unknown("network", self.network, NETWORKS)
        if self.steps is None:
            object.__setattr__(self, "steps", STEPS[self.algo])
            object.__setattr__(self, "may_stall", True)
        object.__setattr__(self, "steps", checks.whole("steps", self.steps, 0))
        if self.algo == "hindsight":
            if self.network != "price":
                raise ValueError("--algo hindsight fits a price, so it needs the price network")
            object.__setattr__(self, "warm_start", False)
        object.__setattr__(self, "predictor", _as_plain_data(self.predictor))
        checks.whole("seed", self.seed, 0)
        checks.non_negative("penalty", self.penalty)
        if self.alpha is not None:
            checks.fraction("alpha", self.alpha)
        elif self.enforce or self.price is not None:
            raise ValueError("--enforce and --price are about a fair window, so they need --alpha")
        if self.price is not None:
            checks.positive("price", self.price)
        for flag, given in (("--ratio", self.ratio), ("--shield-max-weight", self.shield_max_weight)):
            if given is not None and not self.shield:
                raise ValueError(f"{flag} is the shield's, so it needs --shield")
        checks.non_negative("fairness", self.fairness)
        checks.finite("fairness", self.fairness)
        if self.fairness and not self.searches:
            raise ValueError(
                "--fairness needs a searched rule to start from, so the price network, no --predictor, and --alpha "
                "only with --shield"
            )
        if self.enforce and self.shield:
            raise ValueError("the shield enforces its own window: give --shield or --enforce, not both")

    @classmethod
    def changed(cls, stored: dict[str, Any], given: dict[str, Any]) -> "Settings":
        """Return the stored settings of a run with those that were given. Steps that were given are all taken."""
        if given.get("steps") is not None:
            given = {**given, "may_stall": False}
        return cls(**{**stored, **given})

    @property
    def penalised(self) -> bool:
        return self.alpha is not None and not self.shield

    @property
    def searches(self) -> bool:
        """Whether the warm start is a searched rule, which knows no window and no prediction.

        Other agents start with a little hindsight learning.
        """
        return self.warm_start and self.network == "price" and not self.penalised and self.predictor is None

    @property
    def reward(self) -> str:
        """What a new run learns from. DQN's price network works out a plain reward itself, and knows no regret."""
        return "plain" if self.algo == "dqn" and self.network == "price" else "regret"

    @property
    def time_in_view(self) -> bool:
        """Whether training observations hold the time. A price network hides it from its price by itself."""
        return self.reveal_horizon or self.network == "price"

    def about(self, start: str | None, timekeeping: Timekeeping) -> str:
        """What a report must say of how the agent came by its skill. `start` describes its warm start."""
        parts = [
            f"{self.network} network",
            f"warm start by {start}" if start else "no warm start",
            f"trained on {timekeeping}" if self.reveal_horizon else "did not see the horizon",
        ]
        if self.predictor is not None:
            parts.append(f"told a prediction of each episode's {self.predictor['target']} price")
        if self.fairness:
            parts.append(f"unfairness weighted by {self.fairness:g}")
        if self.shield:
            parts.append("trained under the shield")
        elif self.penalised:
            rule = "fairness enforced" if self.enforce else "unfairness penalised"
            posts = ""
            if self.network == "price" and not self.enforce:
                posts = ", posting one learned price there" + (" for each prediction" if self.predictor else "")
            parts.append(f"{rule} in [0, {self.alpha:g}]{posts}")
        return "; ".join(parts)


def _as_plain_data(predictor: Any) -> dict[str, Any] | None:
    if predictor is None or isinstance(predictor, dict):
        return predictor
    if isinstance(predictor, str | os.PathLike):
        predictor = load_predictor(predictor)
    if type(predictor) not in get_args(StoredPredictor):  # A subclass's own methods could not be stored.
        raise ValueError(
            "a stored agent carries its predictor, so that must be one from fit_predictor, a RecentPredictor, or the "
            "file of either. An oracle is never allowed. For a predictor of your own, train under okp_gym.Forecast."
        )
    return storage.enclosed("predictor", predictor.content)
