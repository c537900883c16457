"""From a table's cells to checked instances."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from okp_gym import storage
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.problem.instance import Instance
from okp_gym.readers.columns import tidy
from okp_gym.readers.numerals import read_numbers
from okp_gym.readers.options import Options, flag
from okp_gym.readers.table import Table
from okp_gym.sources.traces_file import CONTEXT, HIGH, LOW, VERSION

_NOT_FINITE = ("nan", "inf", "infinity")


@dataclass
class Harvest:
    """The instances read so far, and what the user should be told of them."""

    options: Options
    instances: list[Instance] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    stated_bounds: list[tuple[float, float] | None] = field(default_factory=list)

    def add(self, table: Table, name: str) -> None:
        if not len(table.rows):
            raise ValueError(f"{table.origin} holds no items")
        numbers = read_numbers(table, [role for role in table.cells if role != "episode"], self.options.decimal)
        if VERSION in numbers:
            storage.check_version("traces", int(np.nan_to_num(numbers[VERSION][0])), table.origin)
        self.stated_bounds.append((numbers[LOW][0], numbers[HIGH][0]) if LOW in numbers and HIGH in numbers else None)
        self.notes += table.notes
        labels = list(map(_label, table.cells["episode"])) if "episode" in table.cells else None
        kept = np.flatnonzero(self._usable(table, numbers, labels))
        if not len(kept):
            self.notes.append(f"{table.origin} has no valid row.")
            return
        stated = self.options.capacity or table.capacity
        if stated is None and "capacity" not in numbers:
            stated = self._assumed_capacity(table, numbers["weight"][kept])
        for label, rows in self._split(table, kept, labels):
            capacity = stated or _own_capacity(table, numbers["capacity"], rows)
            context = [_context(table, role, numbers[role], rows) for role in numbers if role.startswith(CONTEXT)]
            values, weights = numbers["value"][rows], numbers["weight"][rows]
            self.instances.append(Instance(values, weights, capacity, context=context, name=f"{name}{label}"))

    def _usable(self, table: Table, numbers: dict[str, Floats], labels: list[str] | None) -> Bools:
        """Which rows are valid items. Unless they are to be skipped, the first that is not is an error."""
        bad = {role: ~((numbers[role] > 0) & (numbers[role] < math.inf)) for role in ("value", "weight")}
        if labels is not None:
            bad["episode"] = np.array([not label for label in labels])
        invalid = np.logical_or.reduce(list(bad.values()))
        for index in np.flatnonzero(invalid).tolist():
            role = next(role for role in bad if bad[role][index])
            cell = table.cells[role][index]
            fault = "blank" if role == "episode" else _fault(cell, numbers[role][index])
            if not self.options.skip_invalid:
                shown = "" if fault == "blank" else f" ({str(cell)[:40]!r})"
                garbled = fault == "not a number" and not str(cell).isascii()
                raise ValueError(
                    f"{table.place(index, role)}: the {role} is {fault}{shown}. "
                    + f"If the text looks garbled, name the file's code page with {flag('encoding')}. " * garbled
                    + f"Correct it, or leave out the {invalid.sum():,} invalid row(s) with {flag('skip_invalid')}."
                )
            self.skipped[f"{role} {fault}"] += 1
        return ~invalid

    def _assumed_capacity(self, table: Table, weights: Floats) -> float:
        """1, but only for weights that look like shares of it."""
        if weights.max() >= 1:
            raise ValueError(
                f"{table.origin} states no capacity, and its weights run from {weights.min():g} to "
                f"{weights.max():g}, so they are not shares of 1. Give it with {flag('capacity')}."
            )
        self.notes.append("No capacity was given. Every weight is below 1, so the capacity is taken to be 1.")
        return 1.0

    def _split(self, table: Table, kept: Ints, labels: list[str] | None) -> list[tuple[str, Ints]]:
        """Each episode's rows, in the order in which the episodes first appear."""
        if size := self.options.window:
            if len(kept) % size:
                self.notes.append(f"The last window of {table.origin} has only {len(kept) % size} of {size} rows.")
            return [(f":{i // size}", kept[i : i + size]) for i in range(0, len(kept), size)]
        if labels is None:
            return [("", kept)]
        groups: dict[str, list[int]] = {}
        for index in kept.tolist():
            groups.setdefault(labels[index], []).append(index)
        return [(f":{label}", np.array(rows)) for label, rows in groups.items()]


def _label(cell: Any) -> str:
    """Episode 1 is one episode, whether a cell holds it as 1, 1.0 or text."""
    if isinstance(cell, float | np.floating):
        return "" if math.isnan(cell) else str(cell).removesuffix(".0")
    text = tidy(cell)
    return "" if text in ("<NA>", "NaT") else text


def _fault(cell: Any, number: float) -> str:
    text = tidy(cell).lower()
    if text in ("", "<na>"):
        return "blank"
    if math.isinf(number) or text.lstrip("+-") in _NOT_FINITE:
        return "NaN" if "nan" in text else "infinite"
    return "not a number" if math.isnan(number) else "negative" if number < 0 else "zero"


def _own_capacity(table: Table, capacities: Floats, rows: Ints) -> float:
    """An episode's capacity from its column, where it may stand on every row or on just one."""
    stated = rows[~np.isnan(capacities[rows])]
    stated = stated if len(stated) else rows[:1]
    wrong = stated[
        (capacities[stated] != capacities[stated[0]]) | ~(capacities[stated] > 0) | np.isinf(capacities[stated])
    ]
    if len(wrong):
        raise ValueError(
            f"{table.place(wrong[0], 'capacity')}: an episode needs one positive capacity, and this is "
            f"{table.cells['capacity'][wrong[0]]!r}. Correct it, or give one for all with {flag('capacity')}."
        )
    return float(capacities[stated[0]])


def _context(table: Table, role: str, numbers: Floats, rows: Ints) -> float:
    """Only an episode's first row is read, since later rows are not known when it starts."""
    if not math.isfinite(numbers[rows[0]]):
        raise ValueError(f"{table.place(rows[0], role)}: context must be a number, not {table.cells[role][rows[0]]!r}")
    return float(numbers[rows[0]])
