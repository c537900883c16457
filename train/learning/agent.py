"""Training one agent, in stages with a validation and a checkpoint after each."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import TransformReward
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import ConstantSchedule

from baselines import tuned_price
from baselines.learned.agent import CLONED, SEARCHED, agent_from, method_of
from okp_gym import CTIFPenalty, Shield, Traces, evaluate, storage
from okp_gym.policies.transforms import EnvSettings, marked
from okp_gym.problem import EXACT, HIDDEN
from okp_gym.problem.bounds import level_of
from okp_gym.problem.instance import room_and_time
from okp_gym.problem.shapes import ENVIRONMENTS
from okp_gym.sb3 import SB3VecEnv
from okp_gym.sources import Source
from okp_gym.sources.traces import batch_of
from train.inputs.data import Data, Purpose, seed_for
from train.learning import algorithms, warm_start
from train.learning.resampling import resampled, without_the_hopeless
from train.learning.rules.rule_search import rule_for
from train.learning.rules.trials import Rule
from train.learning.run_folder import Progress, RunFolder
from train.learning.settings import Settings
from train.learning.torch_layers import reproducible
from train.outputs.provenance import versions

_STAGES = 20
# Training has stalled when `_PATIENCE` validations in a row lower the cost by less than `_NOTICEABLE`.
_PATIENCE = 2
_NOTICEABLE = 3e-4
_TRAINING_EPISODES = 1000
_VALIDATION_EPISODES = 1000
_RESAMPLED_ITEMS = 4_000_000
# Rewards are scaled so that a typical episode's optimum returns this much.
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

    `data_options` are recorded so that the command line can find the data again.
    """
    record = storage.plain({"settings": asdict(settings), "bounds": data.bounds, "data": data.identity})
    earlier = None if overwrite else folder.record()
    if not overwrite:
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
    with reproducible(settings.seed):
        trainer = Trainer(data, settings, earlier, lambda done: on_progress(done / 2))
        on_notes(trainer.notes)
        if overwrite:
            folder.clear()
        record |= {
            "description": data.description,
            "data_options": data_options,
            "notes": trainer.notes,
            "rule": trainer.rule,
            "wrappers": trainer.wrappers,
            "versions": versions(),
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
        if not data.shape.is_one_knapsack and not settings.searches:  # Hindsight has no price to clone.
            settings = replace(settings, warm_start=False)
        self.data = data
        self.settings = settings
        self.timekeeping = data.timekeeping if settings.reveal_horizon else HIDDEN
        self._observed = data.timekeeping if settings.time_in_view else HIDDEN
        self.training, self.validation = data.split(settings.seed, _TRAINING_EPISODES, _VALIDATION_EPISODES)
        self.typical_reward = self._typical_reward()
        self.reward_scale = _TYPICAL_RETURN / self.typical_reward
        self.price = settings.price or tuned_price(self.training, data.bounds)
        self.wrappers: dict[str, Any] = {"shield": None, "fairness": None}
        self.notes: list[str] = []
        if self.timekeeping == EXACT and data.lengths_vary:
            self.notes.append(
                "The agent trained on each episode's exact length, which no live desk knows. Give it the expected "
                "length (--length expected) or a clock (--clock)."
            )

        practice = self._practice()
        self.envs: Any = self._guarded(self._environments(practice))
        scale = self.reward_scale
        self.env = SB3VecEnv(TransformReward(self.envs, lambda rewards: rewards * scale))
        self.rule = self._starting_rule(earlier, on_progress)
        self.model = self._new_model(practice)

    def _typical_reward(self) -> float:
        """The mean return of an optimum, in the environment's own units."""
        sample = batch_of(self.training[:100])
        for_sale = np.array([room_and_time(episode) for episode in sample.instances])
        optimum = sample.optima().values
        return float(np.mean(optimum / for_sale)) / self.data.bounds.high

    def _environments(self, source: Source) -> VectorEnv:
        return gym.make_vec(
            ENVIRONMENTS[self.data.problem],
            algorithms.ENVIRONMENTS,
            source=source,
            horizon=self._observed.horizon,
            reveal_horizon=self.settings.time_in_view,
            autoreset_mode="SameStep",
        )

    def _guarded(self, envs: VectorEnv) -> Any:
        """Under the shield or the fairness penalty, if either was asked for. Its arguments go into `wrappers`."""
        settings = self.settings
        if settings.shield and not self.data.shape.is_one_knapsack:
            limits, notes = self.data.shield_limits(max_weight=settings.shield_max_weight)
            self.notes += notes
            self.wrappers["shield"] = {"ratio": settings.ratio, "limits": limits}
            return Shield(envs, alpha=settings.alpha or 0.0, **self.wrappers["shield"])
        if settings.shield:
            terms: dict[str, Any] = {"ratio": settings.ratio, "alpha": settings.alpha or 0.0, "price": self.price}
            weight, notes = self.data.shield_weight(settings.shield_max_weight, **terms)
            self.notes += notes
            self.wrappers["shield"] = {**terms, "max_weight": weight}
            return Shield(envs, **self.wrappers["shield"])
        if settings.penalised:
            price = self.price if settings.enforce else settings.price
            self.wrappers["fairness"] = {"alpha": settings.alpha, "price": price, "enforce": settings.enforce}
            return CTIFPenalty(envs, **self.wrappers["fairness"])
        return envs

    def _starting_rule(self, earlier: dict[str, Any] | None, on_progress: Callable[[float], None]) -> Rule | None:
        """A resumed run keeps its rule, and a new one searches for it."""
        if earlier:
            return Rule(*earlier["rule"]) if earlier["rule"] else None
        if not self.settings.searches:
            return None
        return rule_for(
            self.data,
            self.timekeeping,
            shield=self.wrappers["shield"],
            fairness=self.settings.fairness,
            seed=self.settings.seed,
            on_progress=on_progress,
        )

    def _new_model(self, practice: Source) -> algorithms.Model:
        # A price below nearly every item is never seen to matter, so it would not move.
        first_level = float(np.median(batch_of(practice).levels)) if isinstance(practice, Traces) else 0.0
        model = algorithms.build(
            self.settings,
            self.env,
            bounds=self.data.bounds,
            reward_scale=self.reward_scale,
            rule=self.rule,
            load_varies=isinstance(self.data.source, Traces) or self.data.lengths_vary,
            first_level=first_level,
            shape=self.data.shape,
        )
        model.reveal_horizon = self.settings.reveal_horizon  # type: ignore[union-attr]  # Saved with it, for `Player`.
        marked(model.observation_space, EnvSettings(self.data.bounds, self.timekeeping, self.data.problem))
        return model

    def _practice(self) -> Source:
        """What the environments draw from. A few dozen traces are too few, so they are resampled."""
        data = self.data
        if not isinstance(data.source, Traces):
            return data.source
        if not data.shape.is_one_knapsack:
            return self.training
        rng = np.random.default_rng(seed_for(Purpose.RESAMPLING, self.settings.seed))
        episodes = resampled(self.training, rng, _RESAMPLED_ITEMS, _TRAINING_EPISODES)
        if self.settings.network == "price" and not self.settings.shield:  # A shield may force any item on it.
            episodes = without_the_hopeless(episodes, self._observed)
        return Traces(episodes, data.bounds, clip=data.source.clip)

    def run(self, folder: RunFolder, record: dict[str, Any], on_progress: Callable[[float], None]) -> Progress:
        """Train from the folder's checkpoint, or else from the warm start."""
        model = self.model
        settings = self.settings
        progress = folder.restore(model) or Progress(settings.penalty)
        folder.save_record(record, progress, finished=False)
        if not progress.curve and settings.warm_start and self.data.shape.is_one_knapsack:
            warm_start.clone(
                model,
                settings,
                self.training,
                timekeeping=self._observed,
                window_level=level_of(self.price, self.data.bounds),
                reward_scale=self.reward_scale,
                has_rule=self.rule is not None,
            )
        model.set_logger(configure(str(folder.logs), ["tensorboard"]))
        self.env.seed(seed_for(Purpose.STEPPING, settings.seed, model.num_timesteps))
        total = settings.steps or 0
        update = algorithms.steps_an_update(model)
        first_rate = algorithms.learning_rate(settings)
        stage = math.ceil(total / _STAGES / update) * update
        try:
            if not progress.curve:
                self._validate(folder, record, progress)
            while model.num_timesteps < total and not self._stalled(progress):
                done = model.num_timesteps
                # A rule's search took the first half of the progress bar.
                on_progress((done / total + 1) / 2 if self.rule else done / total)
                model.lr_schedule = ConstantSchedule(first_rate * (1 - done / total))
                if settings.penalised:
                    self.envs.penalty = progress.penalty * self.typical_reward
                model.learn(min(stage, total - done), reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
                self._validate(folder, record, progress)
        finally:
            model.logger.close()
        folder.save_record(record, progress, finished=True)
        on_progress(1.0)
        return progress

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
        if len(progress.curve) == 1 or self._rank(point) < self._rank(progress.curve[progress.best]):
            progress.best = len(progress.curve) - 1
            folder.save_best(self.model, agent)
        progress.penalty = self._next_penalty(progress.penalty, point["violations"])
        for key, number in point.items():
            self.model.logger.record(f"validation/{key}", number)
        self.model.logger.dump(self.model.num_timesteps)
        folder.save_checkpoint(self.model, progress)
        folder.save_record(record, progress, finished=False)

    @property
    def _algorithm(self) -> str:
        return algorithms.CLASSES[self.settings.algo].__name__

    def _exported(self) -> dict[str, Any]:
        """The agent as `agent.json` holds it."""
        settings = self.settings
        steps = self.model.num_timesteps
        about = settings.about(self.rule.start if self.rule else None, self.timekeeping)
        start = None
        if self.rule:
            start = SEARCHED
        elif settings.warm_start:
            start = CLONED
        return {
            "bounds": self.data.bounds,
            "about": f"{self._algorithm}, best by validation at {steps:,} steps; {about}",
            "method": method_of(self._algorithm, steps, start),
            "network": settings.network,
            "timekeeping": self.timekeeping,
            "problem": self.data.problem,
            "departures": self.data.shape.departures,
            "reveal_horizon": settings.reveal_horizon,
            "columns": gym.spaces.flatdim(self.model.observation_space),
            "trained_on": self.data.learned_from,
            "rule": self.rule and self.rule.weights,
            **self.wrappers,
            **algorithms.exported(self.model),
        }

    def _measured(self, agent: dict[str, Any], penalty: float) -> dict[str, float]:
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
        factor = 1.5 if violations > _TOLERATED else 0.9
        least = self.settings.penalty
        return min(max(penalty * factor, least), 100 * least)
