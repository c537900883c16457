"""What `okp train` does, for scripts."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines import load_agent
from baselines.predictor import LearnedPredictor
from okp_gym import checks
from okp_gym.extras import require
from okp_gym.policies import Policy
from okp_gym.problem import EXACT
from okp_gym.readers.described import SourceLike, source_from
from okp_gym.storage import StrPath
from train.inputs.data import Data
from train.learning.run_folder import RunFolder
from train.learning.settings import Settings
from train.outputs import folders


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

    The settings are the options of `okp train agent`: `algo`, `steps`, `seed`, `network`, `warm_start`,
    `reveal_horizon`, `alpha`, `penalty`, `enforce`, `shield`, `ratio`, `price`, `shield_max_weight` and `fairness`.
    `length` is "exact", "expected" or a number of items; without it or a clock the agent is told the exact length.
    With `resume`, those not given are the run's own.
    """
    require("train", "fit_agent")
    from train.learning import agent

    if resume and overwrite:
        raise ValueError("give resume or overwrite, not both")
    folder = RunFolder(out)
    earlier = folder.record() if resume else None
    chosen, data = Settings(**{**(earlier["settings"] if earlier else {}), **settings}), _data(source)
    data = replace(data, length=length, usual_timekeeping=EXACT)
    folders.writable_folder(Path(out))
    agent.fit_agent(data, chosen, folder, resume, overwrite, on_notes=_log)
    return load_agent(out)


def fit_predictor(
    source: SourceLike, target: str = "critical", *, seed: int = 0, episodes: int = 3000
) -> LearnedPredictor:
    """A predictor of the `critical` or the `best` price, for `LAECT` or a shield. Its `save` writes it to a file.

    `episodes` is the number to draw from a generator.
    """
    require("train", "fit_predictor", "torch")
    from train.learning import predictor

    return predictor.fit_predictor(
        _data(source), target, checks.whole("seed", seed, 0), checks.whole("episodes", episodes, 2)
    )


def _data(given: SourceLike) -> Data:
    source = source_from(given)
    return Data(source, given if isinstance(given, str) else repr(source))


def _log(notes: list[str]) -> None:
    for note in notes:
        logging.getLogger("okp_gym").warning("%s", note)
