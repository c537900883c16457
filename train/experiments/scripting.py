"""What `okp train` does, for scripts."""

import logging
from dataclasses import replace
from typing import Any

from baselines import load_agent
from baselines.predictor import LearnedPredictor
from okp_gym import checks
from okp_gym.extras import require
from okp_gym.policies import Policy
from okp_gym.problem import EXACT
from okp_gym.readers.source_spec import SourceLike, source_from
from okp_gym.storage import StrPath
from train.inputs.data import Data
from train.learning.run_folder import RunFolder
from train.learning.settings import Settings


def fit_agent(
    source: SourceLike,
    out: StrPath,
    *,
    length: str | int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **settings: Any,
) -> Policy:
    """Train an agent into the folder `out`, and return the best one by validation.

    This is `okp train agent` for scripts.

    Args:
        source: The episodes to learn from: a generator, traces, or text such as "powerlaw:items=200".
        out: The run's folder.
        length: How many items the agent expects: "exact", "expected" or a number. Without it or a clock, the
            agent is told the exact length.
        resume: Go on from the last checkpoint in `out`. Settings that are not given are the run's own.
        overwrite: Replace the run that is in `out`.
        **settings: The options of `okp train agent`: `algo`, `steps`, `seed`, `network`, `warm_start`,
            `reveal_horizon`, `alpha`, `penalty`, `enforce`, `shield`, `ratio`, `price`, `shield_max_weight`,
            `fairness` and `predictor`. The last is one from `fit_predictor`, a `RecentPredictor`, or either's file.

    Returns:
        The agent, as `baselines.load_agent(out)` gives it.

    Raises:
        ImportError: If the `train` extra is not installed.
        TypeError: If a setting is unknown.
        ValueError: If the settings are out of range or do not go together, if there are fewer than two traces, or
            if `out` holds a run that is neither resumed as it was nor overwritten.
    """
    require("train", "fit_agent")
    from train.learning import agent

    if resume and overwrite:
        raise ValueError("give resume or overwrite, not both")
    folder = RunFolder(out)
    earlier = folder.latest.record() if resume else None
    stored = earlier["settings"] if earlier else {}
    chosen = Settings.changed(stored, settings)
    data = replace(_data(source), length=length, usual_timekeeping=EXACT)
    agent.fit_agent(data, chosen, folder, resume=resume, overwrite=overwrite, on_notes=_log)
    return load_agent(out)


def fit_predictor(
    source: SourceLike, target: str = "critical", *, seed: int = 0, episodes: int = 3000
) -> LearnedPredictor:
    """Learn to predict a price, for `LAECT`, `Forecast` or a shield, from earlier episodes and context.

    Args:
        source: The episodes to learn from: a generator, traces, or text such as "drifting".
        target: "critical", the paper's d*; or "best", the constant price that earns most.
        seed: One seed gives one predictor.
        episodes: How many training episodes to draw from a generator. A note says if they are too long for that.

    Returns:
        The predictor, whose `save` writes it to a file. Before each episode it chooses between a constant, the recent
        past and a network, which it has only if that was clearly better than the constant on later episodes.

    Raises:
        ImportError: If torch is not installed.
        ValueError: If an argument is out of range, if fewer than two episodes have something to pack, if they
            differ in their number of context values, or if they hold jobs that leave.
    """
    require("train", "fit_predictor", "torch")
    from train.learning import predictor

    fitted = predictor.fit_predictor(
        _data(source), target, checks.whole("seed", seed, 0), checks.whole("episodes", episodes, 2)
    )
    _log(predictor.notes_on(fitted))
    return fitted


def _data(given: SourceLike) -> Data:
    source = source_from(given)
    return Data(source, given if isinstance(given, str) else repr(source))


def _log(notes: list[str]) -> None:
    for note in notes:
        logging.getLogger("okp_gym").warning("%s", note)
