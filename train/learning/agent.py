"""Training one agent: a learner advances in stages, with a validation and a checkpoint after each."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from stable_baselines3.common.logger import configure

from baselines.learned.agent import agent_from
from baselines.learned.agent_file import HINDSIGHT, AgentFile
from okp_gym import Instance, Traces, evaluate, safe_writes, storage
from okp_gym.problem.hindsight.thresholds import has_price
from train.inputs.data import Data
from train.learning import algorithms
from train.learning.hindsight_learner import HindsightLearner
from train.learning.learner import Learner, Preparation, RewardLearner, new_model
from train.learning.practice import Practice
from train.learning.run_folder import Progress, RunFolder
from train.learning.settings import Settings
from train.learning.torch_layers import reproducible
from train.outputs.provenance import versions

_STAGES = 10
# Training has stalled when `_PATIENCE` validations in a row lower the cost by less than `_NOTICEABLE`.
_PATIENCE = 2
_NOTICEABLE = 3e-4
_TRAINING_EPISODES = 1000
_VALIDATION_EPISODES = 1000
# Violations an episode. Above this the penalty rises, and no model is preferred to one below it.
_TOLERATED = 0.05
_BLIND_VALIDATION = "No validation episode has an item to decide on, so validation cannot tell one agent from another."


class _Validation(NamedTuple):
    """The episodes by which the best agent is chosen, and those that came before them."""

    episodes: Traces
    history: Sequence[Instance]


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
    with folder.working(overwrite) as working, reproducible(settings.seed):
        earlier = working.earlier_run(resume)
        usual = earlier["timekeeping"] if earlier else data.usual_timekeeping
        data = replace(data, earlier=None, usual_timekeeping=usual)  # It expects the length of its own episodes.
        record = _record(data, settings, data_options)
        if earlier:
            working.check_same(earlier, record)
            if earlier["finished"] and earlier["settings"] == record["settings"]:
                return Progress(earlier["penalty"], earlier["curve"], earlier["best"])

        with working.preparing(record):
            training, validation = data.split(settings.seed, _TRAINING_EPISODES, _VALIDATION_EPISODES)
            history = training if isinstance(data.source, Traces) else ()
            practice = Practice(data, settings, training)
            if not any(map(has_price, validation)):
                practice.notes.append(_BLIND_VALIDATION)
            if earlier and earlier.get("is_prepared", True):
                preparation = Preparation.recorded(practice, earlier)
            else:
                preparation = Preparation.made(practice, lambda done: on_progress(done / 2))
            model = new_model(practice, preparation)
        on_notes(practice.notes)
        record |= {"notes": practice.notes, **preparation._asdict(), "wrappers": practice.wrappers}
        progress = working.restore(model) or Progress(settings.penalty)
        working.save_record(record, progress)

        if not progress.curve and preparation.start == HINDSIGHT:
            HindsightLearner(model, practice, preparation).warm_up()
        learner = (HindsightLearner if settings.algo == "hindsight" else RewardLearner)(model, practice, preparation)
        _train(learner, _Validation(validation, history), progress, working, record, on_progress)
        working.save_record(record, progress, finished=True)
    on_progress(1.0)
    return progress


def _record(data: Data, settings: Settings, data_options: dict[str, Any] | None) -> dict[str, Any]:
    """Return what `run.json` says of a run before it has been prepared."""
    if data.length is not None and not settings.reveal_horizon:
        raise ValueError("--length sets the time that is shown, and --no-horizon hides it: give one of them")
    return {
        **storage.plain({"settings": asdict(settings), "bounds": data.bounds, "data": data.identity}),
        "timekeeping": data.timekeeping,
        "description": data.description,
        "data_options": data_options,
        "versions": versions(),
    }


def _train(
    learner: Learner,
    validation: _Validation,
    progress: Progress,
    folder: RunFolder,
    record: dict[str, Any],
    on_progress: Callable[[float], None],
) -> None:
    """Advance the learner until its steps are taken or it stalls, and keep the agent that validates best."""
    model = learner.model
    settings = learner.practice.settings
    has_rule = learner.preparation.rule is not None
    total = settings.steps or 0
    stage = math.ceil(total / _STAGES / learner.steps_an_update) * learner.steps_an_update
    may_stall = has_rule and settings.may_stall

    def validate() -> None:
        agent = learner.export()
        point = _measured(agent, validation, settings, model.num_timesteps, progress.penalty)
        is_best = not progress.curve or _rank(point, settings) < _rank(progress.curve[progress.best], settings)
        progress.curve.append(point)
        progress.penalty = _next_penalty(progress.penalty, point["violations"], settings)
        for key, number in point.items():
            model.logger.record(f"validation/{key}", number)
        model.logger.dump(model.num_timesteps)
        with safe_writes.together(folder.path):
            if is_best:
                progress.best = len(progress.curve) - 1
                folder.save_best(model, agent)
            folder.save_checkpoint(model, progress)
            folder.save_record(record, progress)

    model.set_logger(configure(str(folder.logs), ["tensorboard"]))
    with closing(model.logger):
        if not progress.curve:
            validate()
        while model.num_timesteps < total and not (may_stall and _has_stalled(progress, settings)):
            done = model.num_timesteps / total
            on_progress((done + 1) / 2 if has_rule else done)  # A rule's search took the first half of the bar.
            steps = min(stage, total - model.num_timesteps)
            learner.advance(steps, algorithms.learning_rate(settings.algo) * (1 - done), progress.penalty)
            validate()


def _measured(
    agent: AgentFile, validation: _Validation, settings: Settings, steps: int, penalty: float
) -> dict[str, float]:
    """Play the agent as it would be saved, for one point of the learning curve."""
    played = evaluate({"agent": agent_from(agent)}, validation.episodes, history=validation.history)["agent"]
    return {
        "steps": steps,
        "mean_ratio": float(played.ratios.mean()),
        "share_of_optimum": float(played.values.sum() / (played.optimum.sum() or 1)),
        "unfairness": played.mean_unfairness,
        "violations": float(played.violations.mean()) if settings.penalised else 0.0,
        "penalty": penalty if settings.penalised else 0.0,
    }


class _Rank(NamedTuple):
    """How good a validation is. Lower is better, and each field only breaks ties in the one before."""

    violations: float
    cost: float
    negated_earnings: float


def _rank(point: dict[str, float], settings: Settings) -> _Rank:
    cost = point["mean_ratio"] + settings.fairness * point.get("unfairness", 0.0)
    return _Rank(max(point["violations"], _TOLERATED), cost, -point["share_of_optimum"])


def _has_stalled(progress: Progress, settings: Settings) -> bool:
    """Whether the last validations brought nothing."""
    costs = [_rank(point, settings).cost for point in progress.curve]
    return len(costs) > _PATIENCE and min(costs[-_PATIENCE:]) > min(costs[:-_PATIENCE]) - _NOTICEABLE


def _next_penalty(penalty: float, violations: float, settings: Settings) -> float:
    """A Lagrangian rule: the penalty rises while the constraint is broken, and eases off while it holds."""
    factor = 2.0 if violations > _TOLERATED else 0.8
    return min(max(penalty * factor, settings.penalty), 100 * settings.penalty)
