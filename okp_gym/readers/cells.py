"""One cell of a table, which may hold text, a number, a date or nothing."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

Cells = Sequence[Any] | np.ndarray


def clean_text(cell: Any) -> str:
    """The cell as text, in one Unicode form and with single spaces."""
    if cell is None:
        return ""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(text.split())


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def listed(words: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first few words, for a message."""
    if len(words) > most:
        words = [*words[:most], "..."]
    return separator.join(words)
