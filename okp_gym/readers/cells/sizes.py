"""Sizes with units, as schedulers write them: 16G, 512Mi, 4gb, and 500m for half a CPU."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.readers.cells.cell import clean_text, distinct, has_dtype
from okp_gym.readers.cells.numerals import read_numbers
from okp_gym.readers.options import SIZE, Options, flag
from okp_gym.readers.table import Prefixes, Table

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4, "p": 5}
# Weights that are this many times smaller than a capacity with a unit are in some other unit.
_IMPLAUSIBLE = 100_000


class Amounts(NamedTuple):
    numbers: dict[str, Floats]
    prefixes: Prefixes | None
    """None if no cell has a unit."""


def is_size(cell: Any) -> bool:
    return isinstance(cell, str) and SIZE.fullmatch(cell.strip()) is not None


def size_of(text: str, prefixes: Prefixes) -> float:
    """Convert a size that the user typed to a number. Its decimal mark, if any, must be a point."""
    found = _match(text)
    if not found or "," in found["number"]:
        raise ValueError(f"{text!r} is no size such as 64G or 1.5Ti")
    return float(found["number"]) * _factor(found, prefixes)


def read_amounts(table: Table, roles: Sequence[str], sized_roles: Sequence[str], options: Options) -> Amounts:
    """Each role's column as numbers. Those of `sized_roles` may have units, and then count bytes or whole CPUs."""
    numbers = read_numbers(table, roles, options.decimal)
    sized = {}
    for role in roles:
        if role in sized_roles and not has_dtype(table.cells[role], "iuf") and np.isnan(numbers[role]).any():
            column = distinct(table.cells[role])
            if any(map(is_size, column.cells)):
                sized[role] = column
    if not sized:
        return Amounts(numbers, None)

    # The rows that a condition left out still show what the column means by M.
    whole = table.unfiltered or table
    written = [cell for role in sized for cell in distinct(whole.cells.get(role, table.cells[role])).cells]
    prefixes = _prefixes(written, options.capacities[0] if len(options.capacities) == 1 else None)
    without_units = dict(table.cells)
    factors = {}
    for role, column in sized.items():
        matches = [_match(cell) for cell in column.cells]
        bare = [found["number"] if found else cell for found, cell in zip(matches, column.cells, strict=True)]
        without_units[role] = [bare[code] for code in column.codes]
        factors[role] = np.array([_factor(found, prefixes) if found else math.nan for found in matches])[column.codes]
        table.notes += _notes(table, role, [found for found in matches if found], prefixes)

    numbers = read_numbers(replace(table, cells=without_units), roles, options.decimal)
    for role, factor in factors.items():
        _check_bare_numbers(table, role, numbers[role], factor)
        numbers[role] = numbers[role] * np.nan_to_num(factor, nan=1.0)
    return Amounts(numbers, prefixes)


def stated_capacity(table: Table, role: str, weights: Floats, valid: Bools, given: float | str) -> float:
    """A capacity that the user gave, in the unit of that role's weights."""
    found = _match(given)
    of_weights = table.prefixes.get(role)
    if not (found or of_weights):
        return float(given)
    weights = weights[valid]
    if not found:
        positive = weights[weights > 0]
        if len(positive) and positive.min() > max(float(given), 1000):
            raise ValueError(
                f"{table.origin}: the weights have units, and none fits in {float(given):g} bytes. Give "
                f"{flag('capacity')} a unit too, as in 64G."
            )
        return float(given)

    header_unit = None if of_weights else table.size_unit(role)
    prefixes = of_weights or _prefixes([header_unit], given)
    capacity = size_of(str(given), prefixes)
    if header_unit:
        capacity /= size_of(header_unit, prefixes)
    if 0 < weights.max() * _IMPLAUSIBLE < capacity and not header_unit:
        raise ValueError(
            f"{table.origin}: the capacity {given} is {capacity:,.0f}, and no weight is above {weights.max():g}. "
            f"If they count megabytes or the like, give {flag('capacity')} as a number in that unit."
        )
    table.notes.append(f"The capacity {given} was read as {capacity:,.13g}, in the unit of the weights.")
    return capacity


def _match(cell: Any) -> re.Match[str] | None:
    return SIZE.fullmatch(clean_text(cell)) if isinstance(cell, str) else None


def _prefixes(cells: Iterable[Any], capacity: float | str | None) -> Prefixes:
    """Work out what the letters of these sizes stand for.

    Schedulers mean 2^20 by M. Kubernetes means 10^6, and shows so by writing Mi as well.
    """
    matches = [found for found in map(_match, cells) if found]
    kubernetes = any(found["binary"] for found in matches)
    of_capacity = _match(capacity)
    if of_capacity:
        matches.append(of_capacity)
    counts_bytes = any(found["bytes"] or found["prefix"] not in ("", "m", "k") for found in matches)
    return Prefixes(base=1000 if kubernetes else 1024, small_letters_are_si=kubernetes or not counts_bytes)


def _factor(found: re.Match[str], prefixes: Prefixes) -> float:
    prefix = found["prefix"]
    if found["binary"]:
        return 1024.0 ** _POWERS[prefix.lower()]
    if prefixes.small_letters_are_si and not found["bytes"] and prefix in ("m", "k"):
        return 1e-3 if prefix == "m" else 1e3
    return float(prefixes.base) ** _POWERS[prefix.lower()]


def _notes(table: Table, role: str, matches: list[re.Match[str]], prefixes: Prefixes) -> list[str]:
    column = f"column {table.names[role]!r} of {table.origin}"
    factors = {found["prefix"] + found["binary"] + found["bytes"]: _factor(found, prefixes) for found in matches}
    factors.pop("", None)
    meanings = ", ".join(f"1{unit} is {factor:,.16g}" for unit, factor in sorted(factors.items(), key=lambda x: x[1]))
    note = f"The {column} has units: {meanings}."
    if prefixes.base == 1024 and not prefixes.small_letters_are_si:
        note += " They were taken as binary, as schedulers mean them, and count bytes."
    notes = [note]
    if any(found["per"] in ("n", "c") for found in matches):
        notes.append(
            f"In the {column}, a closing n means per node and c means per CPU. Each size was taken as it stands; for "
            "a job's total, multiply by its nodes or CPUs in a formula."
        )
    return notes


def _check_bare_numbers(table: Table, role: str, numbers: Floats, factors: Floats) -> None:
    """Refuse a small number without a unit among large sizes that have one.

    Beside 16G, a bare 4000 is more likely megabytes than bytes.
    """
    small = np.isnan(factors) & (numbers > 0) & (numbers < _IMPLAUSIBLE)
    with_unit = factors[(numbers > 0) & ~np.isnan(factors)]
    if small.any() and len(with_unit) and with_unit.min() >= 1e6:
        row = int(small.argmax())
        raise ValueError(
            f"{table.place(row, role)}: {clean_text(table.cells[role][row])!r} has no unit, but others have one, such "
            f"as {clean_text(table.cells[role][int(np.nanargmax(factors))])!r}. Give all of them a unit, or none."
        )
