"""A policy as it behaves under `Forecast`, which told it each episode's predicted price."""

from baselines.wrappers.replay import Replay
from okp_gym.guards import ForecastRule
from okp_gym.policies import PolicyLike, Predictor
from okp_gym.problem import Bounds


class Forecasted(Replay, replays=(ForecastRule,)):
    """Asks its `predictor` before each episode. The `policy` inside it plays an environment under `Forecast`."""

    def __init__(self, policy: PolicyLike, bounds: tuple[float, float], predictor: float | Predictor) -> None:
        super().__init__(policy, bounds, ForecastRule.of(Bounds.of(bounds), predictor))

    @property
    def predictor(self) -> float | Predictor:
        return self._rule.predictor
