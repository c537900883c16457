"""Files that are replaced whole or not at all, and that say which format and version they hold."""

import json
import math
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.upgrades.files import UPGRADES

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]

# The version that this release writes, for each kind of file. To change a layout, raise its number and
# upgrade the older ones in `upgrades/files.py`; tests/compatibility/formats holds a file of every released version.
VERSIONS = {
    "admission": 5,
    "agent": 5,
    "checkpoint": 1,
    "claims": 1,
    "predictor": 2,
    "results": 6,
    "run": 5,
    "sweep-cell": 5,
    "traces": 3,
}

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class _Replacements:
    """Files that are to be replaced or removed together. `new` maps each to its replacement, or to None."""

    def __init__(self) -> None:
        self.new: dict[Path, Path | None] = {}
        self._made_folders: list[Path] = []

    def beside(self, path: Path) -> Path:
        """A hidden name in its folder, which is made if need be."""
        self._made_folders += reversed([folder for folder in path.parents if not folder.exists()])
        path.parent.mkdir(parents=True, exist_ok=True)
        return path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")

    def swap(self) -> None:
        """If this fails or is interrupted half way, the old files return."""
        old: dict[Path, Path] = {}
        try:
            for path, new in self.new.items():
                old[path] = self.beside(path)
                if path.is_file() and (new is None or len(self.new) > 1):
                    path.replace(old[path])
                if new is not None:
                    new.replace(path)
        except BaseException:
            for path, kept in old.items():
                new = self.new[path]
                if new is not None and not new.exists() and len(self.new) > 1:
                    path.replace(new)
                if kept.exists():
                    kept.replace(path)
            raise
        for kept in old.values():
            kept.unlink(missing_ok=True)

    def discard(self) -> None:
        for new in filter(None, self.new.values()):
            new.unlink(missing_ok=True)
        for folder in reversed(self._made_folders):
            with suppress(OSError):  # Something else has been put there.
                folder.rmdir()


_changes: ContextVar[_Replacements | None] = ContextVar("changes", default=None)


@contextmanager
def together() -> Iterator[_Replacements]:
    """What is written or removed in this block takes effect at its end, all of it or none."""
    if outer := _changes.get():
        yield outer
        return
    changes = _Replacements()
    token = _changes.set(changes)
    try:
        yield changes
        changes.swap()
    except BaseException:
        changes.discard()
        raise
    finally:
        _changes.reset(token)


@contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has ended without error."""
    with together() as changes:
        temporary = changes.new[Path(path)] = changes.beside(Path(path))
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())


def remove(path: Path) -> None:
    """Unless it has been written in the same block of `together`."""
    with together() as changes:
        changes.new.setdefault(path, None)


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_csv(frame: "pd.DataFrame", path: StrPath) -> None:
    """Write a table whose text a spreadsheet will show as text: what could be a formula gets a leading '."""
    import pandas as pd

    frame = frame.copy()
    for column in frame.columns:
        if not pd.api.types.is_numeric_dtype(frame[column]):
            risky = {
                x for x in frame[column].unique() if isinstance(x, str) and x.lstrip(" ").startswith(_FORMULA_STARTS)
            }
            if risky:
                frame[column] = frame[column].replace({text: f"'{text}" for text in risky})
    write_text(path, frame.to_csv(index=False, lineterminator="\r\n"))


def plain(value: Any) -> Any:
    """A value in strict JSON's terms: infinity becomes the text "inf", and NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "iuf" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def wrap(kind: str, content: Mapping[str, Any]) -> str:
    """JSON text that names its format and version, with each list of numbers on one line."""
    text = json.dumps({"format": f"okp-gym {kind}", "version": VERSIONS[kind], **plain(content)}, indent=1)
    return re.sub(r"\[\n([-+.,e\d\s]+)\]", lambda numbers: f"[{' '.join(numbers[1].split())}]", text) + "\n"


def enclosed(kind: str, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return one format's content as plain data with its own version, for a file of another format to hold."""
    return dict(json.loads(wrap(kind, content)))


def disclosed(kind: str, given: Mapping[str, Any]) -> AbstractContextManager[dict[str, Any]]:
    """Yield what `enclosed` was given, in today's version."""
    return unwrap(kind, json.dumps(given).encode(), f"the {kind} that is stored with it")


def check_version(kind: str, version: Any, origin: StrPath) -> None:
    if version not in range(1, VERSIONS[kind] + 1):
        raise ValueError(
            f"{origin} holds version {version} of the {kind} format, and this okp-gym reads up to version "
            f"{VERSIONS[kind]}. Upgrade okp-gym."
        )


@contextmanager
def unwrap(kind: str, text: bytes, origin: StrPath) -> Iterator[dict[str, Any]]:
    """Yield the content of `wrap`'s text in today's version. A missing or misshapen field is reported as damage."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.pop("format", None) != f"okp-gym {kind}":
        raise ValueError(f"{origin} is not an okp-gym {kind} file, or is damaged")
    version = content.pop("version", None)
    check_version(kind, version, origin)
    with damage_reported(origin):
        yield content if version == VERSIONS[kind] else UPGRADES[kind](content, version)


@contextmanager
def damage_reported(origin: StrPath) -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(f"{origin} is damaged ({type(error).__name__}: {error})") from None


def save(kind: str, path: StrPath, content: Mapping[str, Any]) -> None:
    write_text(path, wrap(kind, content))


def load(kind: str, path: StrPath) -> AbstractContextManager[dict[str, Any]]:
    return unwrap(kind, Path(path).read_bytes(), path)
