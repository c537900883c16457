"""Training one agent, in stages with a validation and a checkpoint after each."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3 import DQN
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import ConstantSchedule

from baselines.learned.agent import agent_from
from baselines.learned.agent_file import HINDSIGHT, SEARCHED, AgentFile
from okp_gym import RegretReward, evaluate, storage
from okp_gym.policies.env_settings import EnvSettings, with_settings
from okp_gym.problem import EXACT, HIDDEN
from okp_gym.problem.quantities import room_and_time
from okp_gym.sb3 import SB3VecEnv
from okp_gym.sources.traces import batch_of
from okp_gym.upgrades.files import warm_start
from train.inputs.data import Data, Purpose, seed_for
from train.learning import algorithms
from train.learning.hindsight_fit import HindsightFit
from train.learning.practice import Practice
from train.learning.rules.rule_search import rule_for
from train.learning.rules.trials import Rule
from train.learning.run_folder import Progress, RunFolder
from train.learning.scaling import Scaling, measured_scaling
from train.learning.settings import Settings
from train.learning.torch_layers import reproducible
from train.outputs.provenance import versions

_STAGES = 10
# Training has stalled when `_PATIENCE` validations in a row lower the cost by less than `_NOTICEABLE`.
_PATIENCE = 2
_NOTICEABLE = 3e-4
_TRAINING_EPISODES = 1000
_VALIDATION_EPISODES = 1000
_WARM_START_ROUNDS = 4
# The logarithms of the factors that are tried on a price from hindsight, which undervalues room.
_MARK_UPS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
# Plain rewards are scaled so that a typical episode's optimum returns this much.
_TYPICAL_RETURN = 3.0
# Violations an episode. Above this the penalty rises, and no model is preferred to one below it.
_TOLERATED = 0.05


def fit_agent(
    data: Data,
    settings: Settings,
    folder: RunFolder,
    *,
    resume: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[float], None] = lambda _: None,
    data_options: dict[str, Any] | None = None,
    on_notes: Callable[[list[str]], None] = lambda _: None,
) -> Progress:
    """Train into `folder`. A run that is already there needs `resume` or `overwrite`.

    One that is overwritten stays until the new one has finished.
    `data_options` are recorded so that the command line can find the data again.
    """
    if overwrite:
        folder.discard_replacement()
    working = folder.replacement if overwrite and folder.files() else folder.latest
    try:
        progress = _fit(data, settings, working, resume, on_progress, data_options, on_notes)
        if working is not folder:
            folder.adopt_replacement()
    except Exception:  # After Ctrl-C it is kept, to be resumed.
        if overwrite:
            folder.discard_replacement()
        raise
    return progress


def _fit(
    data: Data,
    settings: Settings,
    folder: RunFolder,
    resume: bool,
    on_progress: Callable[[float], None],
    data_options: dict[str, Any] | None,
    on_notes: Callable[[list[str]], None],
) -> Progress:
    record = storage.plain({"settings": asdict(settings), "bounds": data.bounds, "data": data.identity})
    earlier = folder.record()
    _check_free(folder, earlier, resume)
    if data.length is not None and not settings.reveal_horizon:
        raise ValueError("--length sets the time that is shown, and --no-horizon hides it: give one of them")
    if earlier:
        data = replace(data, usual_timekeeping=earlier["timekeeping"])
    data = replace(data, earlier=None)  # It learns from its own episodes, and expects their length.
    record["timekeeping"] = data.timekeeping
    if earlier:
        _check_same(earlier, record, folder)
        if earlier["finished"] and earlier["settings"]["steps"] == settings.steps:
            return Progress(earlier["penalty"], earlier["curve"], earlier["best"])
    record |= {"description": data.description, "data_options": data_options, "versions": versions()}
    if not earlier:  # Resuming must find the settings, even if Ctrl-C comes during the rule's search.
        folder.save_record(record | {"is_prepared": False}, Progress(settings.penalty), finished=False)
    with reproducible(settings.seed):
        try:
            prepared = earlier if earlier and earlier["is_prepared"] else None
            trainer = Trainer(data, settings, prepared, lambda done: on_progress(done / 2))
        except Exception:
            if not earlier:
                folder.withdraw_record()
            raise
        on_notes(trainer.notes)
        record |= {
            "notes": trainer.notes,
            "rule": trainer.rule,
            "start": trainer.start,
            "reward": trainer.reward,
            "scaling": trainer.scaling,
            "wrappers": trainer.practice.wrappers,
        }
        return trainer.run(folder, record, on_progress)


def _check_free(folder: RunFolder, earlier: dict[str, Any] | None, resume: bool) -> None:
    """Nothing in the folder is replaced, unless it belongs to the run that is resumed."""
    remedy = "replace it with --overwrite, or choose another --out"
    if earlier is None:
        if folder.files():
            raise ValueError(f"{folder.files()[0]} is no part of a run: {remedy}")
    elif not resume:
        if earlier["finished"]:
            raise ValueError(f"{folder.path} holds a finished run: {remedy}")
        raise ValueError(f"{folder.path} holds an unfinished run: go on with --resume, {remedy}")


def _check_same(earlier: dict[str, Any], record: dict[str, Any], folder: RunFolder) -> None:
    """A resumed run may be given more steps, and no other change."""
    was = {**earlier["settings"], "steps": max(earlier["settings"]["steps"], record["settings"]["steps"])}
    changed = [f"{key} was {old}" for key, old in was.items() if record["settings"][key] != old]
    if (earlier["data"], earlier["bounds"]) != (record["data"], record["bounds"]):
        changed.append(f"the data was {earlier['description']}, with bounds {tuple(earlier['bounds'])}")
    elif earlier["timekeeping"] != record["timekeeping"]:
        changed.append(f"the agent was told {earlier['timekeeping']}")
    if changed:
        raise ValueError(
            f"{folder.path} holds another run, where {'; '.join(changed)}. "
            "Keep that run's settings, or replace it with --overwrite."
        )


class _Rank(NamedTuple):
    """How good a validation is. Lower is better, and each field only breaks ties in the one before."""

    violations: float
    cost: float
    negated_earnings: float


class Trainer:
    """One agent with its environments and episodes. `env` is what `model` steps, and `envs` is inside it."""

    def __init__(
        self,
        data: Data,
        settings: Settings,
        earlier: dict[str, Any] | None = None,
        on_progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        """`earlier` is the record of the run that this one goes on with."""
        if settings.algo == "dqn" and settings.network == "price":
            data.refuse_jobs("DQN's price network")
        self.data = data
        self.settings = settings
        self.timekeeping = data.timekeeping if settings.reveal_horizon else HIDDEN
        self.training, self.validation = data.split(settings.seed, _TRAINING_EPISODES, _VALIDATION_EPISODES)
        self.typical_reward = self._typical_reward()
        self.practice = Practice(data, settings, self.training)
        self.notes = list(self.practice.notes)
        if self.timekeeping == EXACT and data.lengths_vary:
            self.notes.append(
                "The agent trained on each episode's exact length, which no live desk knows. Give it the expected "
                "length (--length expected) or a clock (--clock)."
            )
        if earlier:
            self.reward = earlier["reward"]
            self.rule = Rule(*earlier["rule"]) if earlier["rule"] else None
            self.scaling = Scaling(*earlier["scaling"])
        else:
            self.reward = settings.reward
            self.rule = self._searched_rule(on_progress) if settings.searches else None
            self.scaling = measured_scaling(self.practice, settings.reveal_horizon, self._seed(steps=0))
        self.start = self._warm_start(earlier)
        self.envs = self.practice.environments(algorithms.ENVIRONMENTS)
        self.model = self._new_model()

    def _typical_reward(self) -> float:
        """The mean return of an optimum, in the environment's own units."""
        sample = batch_of(self.training[:100])
        for_sale = np.array([room_and_time(episode) for episode in sample.instances])
        optimum = sample.optima().values
        return float(np.mean(optimum / for_sale)) / self.data.bounds.high

    def _seed(self, steps: int) -> int:
        """For the environments, after so many steps."""
        return seed_for(Purpose.STEPPING, self.settings.seed, steps)

    def _searched_rule(self, on_progress: Callable[[float], None]) -> Rule:
        return rule_for(
            self.data,
            self.timekeeping,
            shield=self.practice.wrappers["shield"],
            fairness=self.settings.fairness,
            seed=self.settings.seed,
            on_progress=on_progress,
        )

    def _warm_start(self, earlier: dict[str, Any] | None) -> str | None:
        """What does the work before the algorithm does."""
        if self.rule:
            return SEARCHED
        if not self.settings.warm_start:
            return None
        if earlier is None:
            return HINDSIGHT
        return warm_start(earlier["start"], self.data.shape.is_one_knapsack)

    def _new_model(self) -> algorithms.Model:
        scale = _TYPICAL_RETURN / self.typical_reward
        is_plain = self.reward == "plain"
        rewarded: Any = (
            TransformReward(self.envs, lambda rewards: rewards * scale) if is_plain else RegretReward(self.envs)
        )
        self.env = SB3VecEnv(rewarded)
        model = algorithms.build(
            self.settings,
            self.env,
            bounds=self.data.bounds,
            shape=self.data.shape,
            rule=self.rule,
            scaling=self.scaling,
            reward_scale=scale if is_plain else None,
        )
        model.reveal_horizon = self.settings.reveal_horizon  # type: ignore[union-attr]  # Saved with it, for `AdaptedPolicy`.
        settings = EnvSettings(self.data.bounds, self.timekeeping, self.data.problem, self.envs.observation_names)
        with_settings(model.observation_space, settings)
        return model

    def run(self, folder: RunFolder, record: dict[str, Any], on_progress: Callable[[float], None]) -> Progress:
        """Train from the folder's checkpoint, or else from the warm start."""
        model = self.model
        settings = self.settings
        progress = folder.restore(model) or Progress(settings.penalty)
        folder.save_record(record, progress, finished=False)
        if not progress.curve and self.start == HINDSIGHT:
            self._warm_up()
        model.set_logger(configure(str(folder.logs), ["tensorboard"]))
        self.env.seed(self._seed(model.num_timesteps))
        fit = self._hindsight_fit() if settings.algo == "hindsight" else None
        total = settings.steps or 0
        update = fit.steps_a_round if fit else algorithms.steps_an_update(model)
        stage = math.ceil(total / _STAGES / update) * update
        try:
            if not progress.curve:
                self._validate(folder, record, progress)
            while model.num_timesteps < total and not self._stalled(progress):
                done = model.num_timesteps
                # A rule's search took the first half of the progress bar.
                on_progress((done / total + 1) / 2 if self.rule else done / total)
                steps = min(stage, total - done)
                rate = algorithms.learning_rate(settings.algo) * (1 - done / total)
                if fit:
                    self._learn_from_hindsight(fit, steps, rate, is_last=done + steps == total)
                else:
                    self._learn_from_rewards(steps, rate, progress.penalty)
                self._validate(folder, record, progress)
        finally:
            model.logger.close()
        folder.save_record(record, progress, finished=True)
        on_progress(1.0)
        return progress

    def _hindsight_fit(self) -> HindsightFit:
        return HindsightFit(self.model, self.practice, self._seed(self.model.num_timesteps))

    def _warm_up(self) -> None:
        fit = self._hindsight_fit()
        for done in range(_WARM_START_ROUNDS):
            fit.learn_a_round(algorithms.learning_rate("hindsight") * (1 - done / _WARM_START_ROUNDS))
        if isinstance(self.model, DQN):
            self.model.q_net_target.load_state_dict(self.model.q_net.state_dict())

    def _learn_from_rewards(self, steps: int, rate: float, penalty: float) -> None:
        self.model.lr_schedule = ConstantSchedule(rate)
        if self.settings.penalised:
            self.envs.penalty = penalty * self.typical_reward
        self.model.learn(steps, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]

    def _learn_from_hindsight(self, fit: HindsightFit, steps: int, rate: float, is_last: bool) -> None:
        for _ in range(math.ceil(steps / fit.steps_a_round)):
            fit.learn_a_round(rate)
            self.model.num_timesteps += fit.steps_a_round
        if is_last:
            algorithms.mark_up(self.model, min(_MARK_UPS, key=self._ratio_with_mark_up))

    def _ratio_with_mark_up(self, log_factor: float) -> float:
        """On episodes that it practised on."""
        algorithms.mark_up(self.model, log_factor)
        agent = agent_from(self._exported())
        algorithms.mark_up(self.model, -log_factor)
        return float(evaluate({"agent": agent}, self.practice.sample)["agent"].ratios.mean())

    def _stalled(self, progress: Progress) -> bool:
        """Whether the last validations brought nothing. Steps that were asked for are all taken."""
        if self.rule is None or self.settings.steps != replace(self.settings, steps=None).steps:
            return False
        costs = [self._rank(point).cost for point in progress.curve]
        if len(costs) <= _PATIENCE:
            return False
        return min(costs[-_PATIENCE:]) > min(costs[:-_PATIENCE]) - _NOTICEABLE

    def _rank(self, point: dict[str, float]) -> _Rank:
        cost = point["mean_ratio"] + self.settings.fairness * point.get("unfairness", 0.0)
        return _Rank(max(point["violations"], _TOLERATED), cost, -point["share_of_optimum"])

    def _validate(self, folder: RunFolder, record: dict[str, Any], progress: Progress) -> None:
        """Play the agent as it would be saved, keep it if it is the best so far, and adjust the penalty."""
        agent = self._exported()
        point = self._measured(agent, progress.penalty)
        progress.curve.append(point)
        is_best = len(progress.curve) == 1 or self._rank(point) < self._rank(progress.curve[progress.best])
        progress.penalty = self._next_penalty(progress.penalty, point["violations"])
        for key, number in point.items():
            self.model.logger.record(f"validation/{key}", number)
        self.model.logger.dump(self.model.num_timesteps)
        with storage.together():
            if is_best:
                progress.best = len(progress.curve) - 1
                folder.save_best(self.model, agent)
            folder.save_checkpoint(self.model, progress)
            folder.save_record(record, progress, finished=False)

    @property
    def _algorithm(self) -> str:
        return HINDSIGHT if self.settings.algo == "hindsight" else type(self.model).__name__

    def _exported(self) -> AgentFile:
        """The agent as `agent.json` holds it."""
        settings = self.settings
        steps = self.model.num_timesteps
        start = f"a search of price rules, from {self.rule.start}" if self.rule else self.start
        about = settings.about(start, self.timekeeping)
        return AgentFile(
            bounds=self.data.bounds,
            about=f"{self._algorithm}, best by validation at {steps:,} steps; {about}",
            method=" + ".join(filter(None, (self.start, self._algorithm if steps else None))) or "untrained",
            network=settings.network,
            timekeeping=self.timekeeping,
            problem=self.data.problem,
            departures=self.data.shape.departures,
            reveal_horizon=settings.reveal_horizon,
            observation_names=self.envs.observation_names,
            trained_on=self.data.learned_from,
            rule=self.rule.weights if self.rule else None,
            **self.practice.wrappers,
            **algorithms.exported(self.model),
        )

    def _measured(self, agent: AgentFile, penalty: float) -> dict[str, float]:
        """One point of the learning curve."""
        played = evaluate({self._algorithm: agent_from(agent)}, self.validation)[self._algorithm]
        penalised = self.settings.penalised
        return {
            "steps": self.model.num_timesteps,
            "mean_ratio": float(played.ratios.mean()),
            "share_of_optimum": float(played.values.sum() / (played.optimum.sum() or 1)),
            "unfairness": played.mean_unfairness,
            "violations": float(played.violations.mean()) if penalised else 0.0,
            "penalty": penalty if penalised else 0.0,
        }

    def _next_penalty(self, penalty: float, violations: float) -> float:
        """A Lagrangian rule: the penalty rises while the constraint is broken, and eases off while it holds."""
        factor = 2.0 if violations > _TOLERATED else 0.8
        least = self.settings.penalty
        return min(max(penalty * factor, least), 100 * least)
