"""One cell of a table, which may hold text, a number, a date or nothing."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from okp_gym.arrays import Floats, Ints

Cells = Sequence[Any] | np.ndarray

# Readers put these in place of a cell, so that a message can say what was there.
UNKNOWN = "unknown (-1)"
UNSAVED = "a formula with no saved result"

_MISSING = ("", "nan", "nat", "<na>", "none", "null", "na", "n/a", "\\n", "-", "unknown", UNKNOWN)
_WHOLE_FLOAT = re.compile(r"-?\d+\.0")
GLANCE = 200  # The cells that are looked at to tell what a column holds.
_Result = TypeVar("_Result")


class Distinct(NamedTuple):
    """A column's different cells, and the place among them of each row's."""

    cells: list[Any]
    codes: Ints


def once_for_each_text(read: Callable[[Any], _Result]) -> Callable[[Any], _Result]:
    """Cache a slow function of a cell, for cells that hold text.

    Logs repeat their cells, and each part of a condition reads its rows anew.
    """
    cached = lru_cache(maxsize=4096)(read)
    return lambda cell: cached(cell) if type(cell) is str else read(cell)


def clean_text(cell: Any) -> str:
    """The cell as text, in one Unicode form and with single spaces."""
    if cell is None:
        return ""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def label_text(cell: Any) -> str:
    """The cell as a name. 1 is one name, whether a cell holds it as 1, 1.0 or text; 007 and 7 are two."""
    if isinstance(cell, float | np.floating) and math.isnan(cell):
        return ""
    text = clean_text(cell)
    if text in ("<NA>", "NaT", UNKNOWN):
        return ""
    return text.removesuffix(".0") if _WHOLE_FLOAT.fullmatch(text) else text


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


@once_for_each_text
def is_missing(cell: Any) -> bool:
    """Whether it is blank, or holds one of the words that programs write for no value."""
    return clean_text(cell).lower() in _MISSING


def first_filled(cells: Cells) -> list[Any]:
    """Enough cells to tell what kind of column this is."""
    return list(itertools.islice((cell for cell in cells if not is_missing(cell)), GLANCE))


def has_dtype(cells: Cells, kinds: str) -> bool:
    """Whether the column is an array of one of these numpy kinds, and not of cells that must be read one by one."""
    return isinstance(cells, np.ndarray) and cells.dtype.kind in kinds


def distinct(cells: Cells) -> Distinct:
    import pandas as pd

    array = cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object, len(cells))
    try:
        codes, different = pd.factorize(array)
    except TypeError:  # Cells that hold lists.
        return distinct([clean_text(cell) for cell in cells])
    if (codes >= 0).all():
        return Distinct(list(different), codes)
    return Distinct([*different, None], np.where(codes < 0, len(different), codes))


def read_each(cells: Cells, read: Callable[[Any], float | None]) -> Floats:
    """What `read` makes of each cell, with NaN for None. Equal cells are read once."""
    different = distinct(cells)
    return np.array([read(cell) for cell in different.cells], float)[different.codes]


def listed(words: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first few words, for a message."""
    if len(words) > most:
        words = [*words[:most], "..."]
    return separator.join(words)
