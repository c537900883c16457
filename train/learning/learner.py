"""What the training loop asks of a learner, and what every learner starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.utils import ConstantSchedule

from baselines.learned.agent_file import HINDSIGHT, SEARCHED, AgentFile
from okp_gym import RegretReward
from okp_gym.policies.env_settings import EnvSettings, with_settings
from okp_gym.sb3 import SB3VecEnv
from okp_gym.upgrades.files import warm_start
from train.learning import algorithms
from train.learning.practice import Practice
from train.learning.rules.rule_search import rule_for
from train.learning.rules.trials import Rule
from train.learning.scaling import Scaling, measured_scaling

# Plain rewards are scaled so that a typical episode's optimum returns this much.
_TYPICAL_RETURN = 3.0


class Preparation(NamedTuple):
    """What is settled before a network learns. A run's record holds it, so that resuming goes on from the same.

    `rule` is the searched rule that the network corrects, `start` names what does the work before the learner does, and
    `reward` is "regret" or "plain".
    """

    rule: Rule | None
    start: str | None
    reward: str
    scaling: Scaling

    @classmethod
    def made(cls, practice: Practice, on_progress: Callable[[float], None]) -> Self:
        """Search the rule, if the settings ask for one, and measure the network's inputs."""
        settings = practice.settings
        rule = None
        start = HINDSIGHT if settings.warm_start else None
        if settings.searches:
            shield = practice.wrappers["shield"]
            rule = rule_for(practice.data, practice.timekeeping, shield, settings.fairness, settings.seed, on_progress)
            start = SEARCHED
        return cls(rule, start, settings.reward, measured_scaling(practice))

    @classmethod
    def recorded(cls, practice: Practice, record: dict[str, Any]) -> Self:
        start = warm_start(record["start"], practice.data.shape.is_one_knapsack)
        return cls(record["rule"] and Rule(*record["rule"]), start, record["reward"], Scaling(*record["scaling"]))


def new_model(practice: Practice, preparation: Preparation) -> algorithms.Model:
    """Build the untrained network, in the Stable-Baselines3 model that a run's folder stores it as."""
    envs = practice.environments(algorithms.ENVIRONMENTS)
    data = practice.data
    scale = _TYPICAL_RETURN / practice.typical_reward if preparation.reward == "plain" else None
    rewarded: Any = RegretReward(envs) if scale is None else TransformReward(envs, lambda rewards: rewards * scale)
    model = algorithms.build(practice, SB3VecEnv(rewarded), preparation.rule, preparation.scaling, scale)
    # Both are saved with the model, for whoever judges it.
    vars(model)["reveal_horizon"] = practice.settings.reveal_horizon
    settings = EnvSettings(data.bounds, practice.timekeeping, data.problem, practice.observation_names)
    with_settings(model.observation_space, settings)
    return model


class Learner(ABC):
    """One way to improve the network in `model`, whose `num_timesteps` counts the steps taken.

    `name` is for labels. It learns in whole updates, of `steps_an_update` each.
    """

    name: str
    steps_an_update: int

    def __init__(self, model: algorithms.Model, practice: Practice, preparation: Preparation) -> None:
        self.model = model
        self.practice = practice
        self.preparation = preparation

    @abstractmethod
    def advance(self, steps: int, learning_rate: float, penalty: float) -> None:
        """Learn from at least so many more steps. `penalty` is a violation's cost, as a share of a typical optimum."""

    def export(self) -> AgentFile:
        """Return the agent as it is now."""
        data = self.practice.data
        settings = self.practice.settings
        rule, start, _, scaling = self.preparation
        steps = self.model.num_timesteps
        workers = filter(None, (start, self.name if steps else None))
        origin = f"a search of price rules, from {rule.start}" if rule else start
        return AgentFile(
            bounds=data.bounds,
            about=f"{self.name}, best by validation at {steps:,} steps; "
            + settings.about(origin, self.practice.timekeeping),
            method=" + ".join(workers) or "untrained",
            network=settings.network,
            timekeeping=self.practice.timekeeping,
            problem=data.problem,
            departures=data.shape.departures,
            reveal_horizon=settings.reveal_horizon,
            observation_names=self.practice.observation_names,
            trained_on=self.practice.trained_on,
            predictor=settings.predictor,
            predicted_range=scaling.predicted_range,
            rule=rule.weights if rule else None,
            **self.practice.wrappers,
            **algorithms.exported(self.model),
        )


class RewardLearner(Learner):
    """Reinforcement learning, by the model's own algorithm."""

    def __init__(self, model: algorithms.Model, practice: Practice, preparation: Preparation) -> None:
        super().__init__(model, practice, preparation)
        self.name = type(model).__name__
        self.steps_an_update = algorithms.steps_an_update(model)
        self._envs = cast(SB3VecEnv, model.env)
        self._envs.seed(practice.seed(model.num_timesteps))

    def advance(self, steps: int, learning_rate: float, penalty: float) -> None:
        self.model.lr_schedule = ConstantSchedule(learning_rate)
        if self.practice.settings.penalised:
            self._envs.set_attr("penalty", penalty * self.practice.typical_reward)
        self.model.learn(steps, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
