"""The folder of one training run. Its files are replaced whole, and together."""

import io
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.learned.agent_file import AGENT_FILE, AgentFile
from okp_gym import safe_writes, storage
from okp_gym.problem import Timekeeping
from train.outputs import folders

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_RUN = "run.json"
_CHECKPOINT = "checkpoint.zip"
_MODEL = "best_model.zip"
_CURVE = "curve.csv"
_LOGS = "tensorboard"
MODEL_FILES = (_MODEL, _CHECKPOINT)
_PROGRESS = "okp_progress.json"
_REPLACEMENT = ".replacement"


@dataclass
class Progress:
    """How far a run has come. `curve` has a point for each validation, and `best` indexes it."""

    penalty: float
    curve: list[dict[str, float]] = field(default_factory=list)
    best: int = 0


class RunFolder:
    def __init__(self, path: storage.StrPath) -> None:
        self.path = Path(path)
        self.logs = self.path / _LOGS

    def record(self) -> dict[str, Any] | None:
        """The content of run.json, or None if no run has started here."""
        if not self._has_run():
            return None
        with storage.load("run", self.path / _RUN) as content:
            return {
                **content,
                "timekeeping": Timekeeping.restored(content["timekeeping"]),
                "curve": _curve(content),
                "finished": bool(content["finished"]),
            }

    def _has_run(self) -> bool:
        safe_writes.recover(self.path)
        return (self.path / _RUN).exists()

    def files(self) -> list[Path]:
        """The files here that a run would replace."""
        names = (_CHECKPOINT, _MODEL, _CURVE, AGENT_FILE, _RUN)
        return [self.path / name for name in names if (self.path / name).exists()]

    @property
    def replacement(self) -> "RunFolder":
        """Where a run that overwrites this one is kept until it has finished."""
        return RunFolder(self.path / _REPLACEMENT)

    @property
    def latest(self) -> "RunFolder":
        """The run that resuming goes on with."""
        safe_writes.recover(self.path)
        return self.replacement if self.replacement._has_run() else self

    @contextmanager
    def working(self, overwrite: bool) -> Iterator["RunFolder"]:
        """Lock the folder, and yield the one to train in.

        A run that is overwritten stays until the new one has taken its place. If that fails, both are kept, and
        resuming goes on with the new one.
        """
        replacement = self.replacement
        with safe_writes.locked(self.path):
            if overwrite and replacement._has_run():
                (replacement.path / _RUN).unlink()
            self._clear_replacement()
            working = replacement if overwrite and self.files() else self.latest
            try:
                yield working
                if working is not self:
                    with safe_writes.together(self.path):
                        folders.adopt(replacement.path, self.path)
                        safe_writes.remove(replacement.path / _RUN)
            finally:
                self._clear_replacement()

    def _clear_replacement(self) -> None:
        """Remove what is left of a replacement that holds no run."""
        if self.latest is self:
            shutil.rmtree(self.replacement.path, ignore_errors=True)

    def earlier_run(self, resume: bool) -> dict[str, Any] | None:
        """Return the record of the run to go on with, if any. Refuse to replace files that do not belong to it."""
        earlier = self.record()
        remedy = "replace it with --overwrite, or choose another --out"
        if earlier is None and self.files():
            raise ValueError(f"{self.files()[0]} is no part of a run: {remedy}")
        if earlier is None or resume:
            return earlier
        if earlier["finished"]:
            raise ValueError(f"{self.path} holds a finished run: {remedy}")
        raise ValueError(f"{self.path} holds an unfinished run: go on with --resume, {remedy}")

    def check_same(self, earlier: dict[str, Any], record: dict[str, Any]) -> None:
        """Refuse to resume with any change but more steps."""
        was = {**earlier["settings"], "steps": max(earlier["settings"]["steps"], record["settings"]["steps"])}
        del was["may_stall"]
        changed = [
            f"{key} was {'another' if isinstance(old, dict) else old}"
            for key, old in was.items()
            if record["settings"][key] != old
        ]
        if (earlier["data"], earlier["bounds"]) != (record["data"], record["bounds"]):
            changed.append(f"the data was {earlier['description']}, with bounds {tuple(earlier['bounds'])}")
        elif earlier["timekeeping"] != record["timekeeping"]:
            changed.append(f"the agent was told {earlier['timekeeping']}")
        if changed:
            raise ValueError(
                f"{self.path} holds another run, where {'; '.join(changed)}. "
                "Keep that run's settings, or replace it with --overwrite."
            )

    @contextmanager
    def preparing(self, record: dict[str, Any]) -> Iterator[None]:
        """Write a new run's `run.json`, so that it can be resumed after Ctrl-C. Remove that if it fails to start."""
        is_new = not (self.path / _RUN).exists()
        if is_new:
            self.save_record(record | {"is_prepared": False}, Progress(record["settings"]["penalty"]))
        try:
            yield
        except Exception:
            if is_new:
                (self.path / _RUN).unlink()
            raise

    def save_record(self, record: dict[str, Any], progress: Progress, finished: bool = False) -> None:
        with safe_writes.together(self.path):
            if progress.curve:
                storage.write_csv("run", self.path / _CURVE, pd.DataFrame(progress.curve))
            storage.save("run", self.path / _RUN, {**record, **vars(progress), "finished": finished})

    def save_best(self, model: "BaseAlgorithm", agent: AgentFile) -> None:
        with safe_writes.replacing(self.path / _MODEL) as temporary:
            model.save(temporary)
        agent.save(self.path)

    def save_checkpoint(self, model: "BaseAlgorithm", progress: Progress) -> None:
        """The model and the progress share one file, so that neither can be newer than the other."""
        with safe_writes.replacing(self.path / _CHECKPOINT) as temporary:
            model.save(temporary)
            with zipfile.ZipFile(temporary, "a") as archive:
                archive.writestr(_PROGRESS, storage.wrap("checkpoint", vars(progress)))

    def restore(self, model: "BaseAlgorithm") -> Progress | None:
        """Load the checkpoint's weights and optimizer into a model built afresh. No pickle is run."""
        path = self.path / _CHECKPOINT
        if not path.exists():
            return None
        try:
            data = path.read_bytes()
            stored = zipfile.ZipFile(io.BytesIO(data)).read(_PROGRESS)
        except (zipfile.BadZipFile, KeyError):
            raise ValueError(f"{path} is damaged. Start again with --overwrite.") from None
        with storage.unwrap("checkpoint", stored, path) as content:
            progress = Progress(content["penalty"], _curve(content), content["best"])
        model.set_parameters(io.BytesIO(data), device="cpu")  # type: ignore[arg-type]
        model.num_timesteps = int(progress.curve[-1]["steps"])
        return progress


def _curve(content: dict[str, Any]) -> list[dict[str, float]]:
    """JSON holds an infinite ratio as text."""
    return [{key: float(x) if isinstance(x, str) else x for key, x in point.items()} for point in content["curve"]]
