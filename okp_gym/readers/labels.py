"""Columns of labels: which rows belong to one episode, and whether they are in one currency."""

import re
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Ints
from okp_gym.readers.cells.cell import distinct, label_text, listed
from okp_gym.readers.columns import CURRENCY
from okp_gym.readers.options import flag
from okp_gym.readers.table import Table

_EXACT_FLOATS = 2**53
_MARKUP = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f]|</?(b|i|u|em|strong|span|br)\b[^>]*>|&nbsp;|^\*+")


class Labelled(NamedTuple):
    """Each row's episode, counted in order of appearance or -1 where it is blank, and the episodes' names."""

    episodes: Ints
    names: list[str]


def episodes_by_label(table: Table) -> Labelled:
    """Number the episodes by their labels.

    Labels that differ only in case, markup or trailing marks are one, with a note.
    """
    cells, codes = distinct(table.cells["episode"])
    spellings: dict[str, list[str]] = {}
    keys = []
    for code, cell in enumerate(cells):
        if isinstance(cell, float | np.floating) and abs(float(cell)) >= _EXACT_FLOATS:
            raise ValueError(
                f"{table.place(int(np.argmax(codes == code)), 'episode')}: {cell:g} is stored as a float, which is too "
                "coarse to tell such ids apart. Store them as whole numbers or as text."
            )
        label = label_text(cell)
        key = without_decoration(label)
        keys.append(key)
        if label and label not in spellings.setdefault(key, []):
            spellings[key].append(label)

    merged = [" = ".join(map(repr, labels)) for labels in spellings.values() if len(labels) > 1]
    if merged:
        table.notes.append(
            f"Labels in {table.origin} that differ only in case, markup or trailing marks are one episode: "
            f"{listed(merged, 5, '; ')}."
        )
    episode_of_key = {key: episode for episode, key in enumerate(spellings)}
    episode_of_code = [episode_of_key.get(key, -1) for key in keys]
    return Labelled(np.array(episode_of_code)[codes], [labels[0] for labels in spellings.values()])


def note_mixed_currencies(table: Table) -> None:
    """Note if the values are in several currencies, and drop that column, which has no other use."""
    labels = map(label_text, distinct(table.cells.pop(CURRENCY, [])).cells)
    currencies = sorted({label.upper() for label in labels if label})
    if len(currencies) > 1:
        table.notes.append(
            f"Column {table.names[CURRENCY]!r} of {table.origin} mixes currencies ({listed(currencies, 5)}), and "
            f"no value was converted unless a formula did so. Keep one with {flag('where')}, or multiply by a rate."
        )


def without_decoration(label: str) -> str:
    """Return a label without case, markup and trailing marks."""
    return _MARKUP.sub("", label).rstrip(" .,;:!?*'").casefold() or label
