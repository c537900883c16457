"""Files that say which format and version they hold. `safe_writes` replaces them whole or not at all."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from okp_gym.safe_writes import StrPath as StrPath
from okp_gym.safe_writes import recover, replacing
from okp_gym.upgrades.files import UPGRADES
from okp_gym.version import __version__

if TYPE_CHECKING:
    import pandas as pd

# The version that this release writes, for each kind of file. To change a layout, raise its number and
# upgrade the older ones in `upgrades/files.py`; tests/compatibility/formats holds a file of every released version.
VERSIONS = {
    "admission": 5,
    "agent": 5,
    "checkpoint": 1,
    "claims": 1,
    "predictor": 2,
    "results": 6,
    "run": 6,
    "sweep-cell": 5,
    "traces": 4,
}

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_text(path: StrPath, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_csv(kind: str, path: StrPath, frame: "pd.DataFrame") -> None:
    """Write a table with the versions of its format and of the package.

    A spreadsheet will show its text as text, since what could be a formula gets a leading '.
    """
    import pandas as pd

    frame = frame.assign(okp_version=VERSIONS[kind], package_version=__version__)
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
    if version != VERSIONS[kind]:
        with damage_reported(origin, ValueError):
            content = UPGRADES[kind](content, version)
    with damage_reported(origin):
        yield content


@contextmanager
def damage_reported(origin: StrPath, *also: type[Exception]) -> Iterator[None]:
    """Blame the file for a missing or misshapen field. Where only its content is at work, name `ValueError` too."""
    kinds: tuple[type[Exception], ...] = (KeyError, IndexError, TypeError, AttributeError, *also)
    try:
        yield
    except kinds as error:
        raise ValueError(f"{origin} is damaged ({type(error).__name__}: {error})") from None


def save(kind: str, path: StrPath, content: Mapping[str, Any]) -> None:
    write_text(path, wrap(kind, content))


def load(kind: str, path: StrPath) -> AbstractContextManager[dict[str, Any]]:
    recover(Path(path).parent)
    return unwrap(kind, Path(path).read_bytes(), path)
