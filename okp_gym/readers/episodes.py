"""From a table's cells to checked instances."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from okp_gym import checks, storage
from okp_gym.arrays import Bools, Floats, Ints, read_only, settled
from okp_gym.problem.instance import Instance
from okp_gym.readers.cells import sizes
from okp_gym.readers.formats import lists, slurm
from okp_gym.readers.formulas.derived import with_formulas_applied
from okp_gym.readers.labels import episodes_by_label, note_mixed_currencies
from okp_gym.readers.options import TIMES, Options, flag, numbered_roles, option_of, unmatched_capacities
from okp_gym.readers.table import Table
from okp_gym.readers.times import periods
from okp_gym.readers.times.clocks import Clock, Readings
from okp_gym.readers.times.timelines import JobTimes, read_timeline
from okp_gym.readers.totals import note_unlabelled_total
from okp_gym.readers.validity import valid_rows
from okp_gym.sources.traces_file import BLOCK_LENGTH, CONTEXT, HIGH, LOW, PROGRESS, RESOURCE, TIME_UNIT, VERSION

SHORT = " (short)"
"""How the name of a last window with too few rows ends."""


class _Columns(NamedTuple):
    """A table as numbers, by role, with NaN for what could not be read."""

    numbers: dict[str, Floats]
    timeline: JobTimes | None
    clock: Clock | None


class _Split(NamedTuple):
    """Each row's episode, and the ending of each episode's name; None for an episode to leave out."""

    episodes: Ints
    endings: list[str | None]
    period_ends: Floats | None = None


@dataclass
class EpisodeCollector:
    """The instances read so far, and what the user should be told of them."""

    options: Options
    instances: list[Instance] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    stated_bounds: list[tuple[float, float] | None] = field(default_factory=list)
    block_length: int = 1
    heaviest: float = 0.0
    clocks: list[Readings] = field(default_factory=list)
    time_units: set[float | None] = field(default_factory=set)
    """The seconds in one unit of each table's arrivals and durations."""
    period_ends: list[float] = field(default_factory=list)
    """When each instance's period ends, for jobs that are split by one."""
    resources: tuple[str, ...] = ()
    """Their names, if there are several."""

    @property
    def time_unit(self) -> float | None:
        """The seconds in one unit of the instances' arrivals and durations, if all tables agree on it."""
        return next(iter(self.time_units)) if len(self.time_units) == 1 else None

    def add(self, table: Table, name: str) -> None:
        if not len(table.rows):
            raise ValueError(f"{table.origin} holds no items")
        table = with_formulas_applied(slurm.without_steps(table), self.options, self.skipped)
        if not len(table.rows):
            self.notes += table.notes
            return
        note_mixed_currencies(table)
        table = lists.unpacked(table)
        _check_capacity_count(table, self.options)
        columns = _read_columns(table, self.options)
        numbers = columns.numbers
        if VERSION in numbers:
            storage.check_version("traces", int(np.nan_to_num(numbers[VERSION][0])), table.origin)
        if BLOCK_LENGTH in numbers:
            stated = checks.positive(f"{table.origin}: {BLOCK_LENGTH}", numbers[BLOCK_LENGTH][0])
            self.block_length = max(self.block_length, math.ceil(stated))
        if LOW in numbers and HIGH in numbers:
            self.stated_bounds.append((numbers[LOW][0], numbers[HIGH][0]))
        else:
            self.stated_bounds.append(None)

        split = self._split(table, columns.timeline)
        valid = valid_rows(table, numbers, split.episodes, self.options, self.skipped)
        if VERSION not in numbers and "value" in numbers and not table.capacities:
            note_unlabelled_total(table, numbers["value"], numbers["weight"], self.options.decimal)
        if not valid.any():
            self.notes += [*table.notes, f"{table.origin} has no valid row."]
            return
        capacities = self._common_capacities(table, numbers, valid)
        self.notes += table.notes
        self._name_resources(table)
        self.time_units.add(columns.timeline.unit if columns.timeline and "arrival" in numbers else None)
        self._add_instances(table, name, columns, split, valid, capacities)

    def _common_capacities(self, table: Table, numbers: dict[str, Floats], valid: Bools) -> Sequence[float]:
        """Return each resource's capacity for all of a table's episodes, or none if each episode has its own."""
        roles = table.weight_roles
        if self.options.capacities:
            pairs = zip(roles, self.options.capacities, strict=True)
            return [sizes.stated_capacity(table, role, numbers[role], valid, given) for role, given in pairs]
        if table.capacities or "capacity" in numbers:
            return table.capacities
        return [_assumed_capacity(table, numbers[role][valid]) for role in roles]

    def _name_resources(self, table: Table) -> None:
        names = tuple(table.names.get(role, "") for role in table.weight_roles)
        saved = [found for found in map(RESOURCE.fullmatch, names) if found]
        if saved and VERSION in table.cells:
            names = tuple(found["name"] for found in saved if found["name"])
        elif len(names) == 1:
            names = ()
        if len(names) != len(table.weight_roles):
            return
        self.resources = self.resources or names
        if names != self.resources and len(names) == len(self.resources):
            self.notes.append(
                f"The resources {names} of {table.origin} were taken for {self.resources}, in that order."
            )

    def _add_instances(
        self,
        table: Table,
        name: str,
        columns: _Columns,
        split: _Split,
        valid: Bools,
        common_capacities: Sequence[float],
    ) -> None:
        numbers = columns.numbers
        rows = self._in_order(table, columns, split.episodes, valid)
        # Where every row stays in its place, a slice spares a large table from being copied.
        unmoved = len(rows) == len(valid) and bool((rows[1:] > rows[:-1]).all())
        kept = slice(None) if unmoved else rows
        values = settled(read_only(numbers["value"][kept])) if "value" in numbers else None
        by_resource = [numbers[role][kept] for role in table.weight_roles]
        weights = settled(read_only(by_resource[0] if len(by_resource) == 1 else np.column_stack(by_resource)))
        self.heaviest = max(self.heaviest, float(weights.max()))
        edges = np.searchsorted(split.episodes[kept], np.arange(len(split.endings) + 1)).tolist()
        context_roles = [role for role in numbers if role.startswith(CONTEXT)]

        empty = 0
        for episode, ending in enumerate(split.endings):
            if ending is None:
                continue
            span = slice(edges[episode], edges[episode + 1])
            own_rows = rows[span]
            if not len(own_rows):
                empty += 1
                continue
            capacities = common_capacities or [
                _own_capacity(table, role, numbers[role], own_rows, split.episodes)
                for role in numbered_roles("capacity", len(by_resource))
            ]
            instance = Instance(
                _usage(weights[span], capacities, numbers["duration"][own_rows]) if values is None else values[span],
                weights[span],
                capacities[0] if len(capacities) == 1 else capacities,
                context=[_context(table, role, numbers[role], own_rows[0]) for role in context_roles],
                name=f"{name}{table.part}{ending}",
                **self._times(table, columns, own_rows),
            )
            self.instances.append(instance)
            if split.period_ends is not None and "arrival" in numbers:
                self.period_ends.append(float(split.period_ends[episode]))
        if empty:
            self.notes.append(f"{empty:,} episode(s) of {table.origin} have no valid row, and were left out.")

    def _in_order(self, table: Table, columns: _Columns, episodes: Ints, valid: Bools) -> Ints:
        """The valid rows, episode by episode. With a clock or times of booking, each episode's are in that order."""
        rows = np.flatnonzero(valid)
        early = columns.timeline.already_running if columns.timeline else None
        if early is not None:  # Of jobs that arrive together, the first is decided first.
            rows = rows[np.argsort(~early[rows], kind="stable")]
        if early is not None or (episodes[1:] < episodes[:-1]).any():
            rows = rows[np.argsort(episodes[rows], kind="stable")]
        if columns.timeline and columns.timeline.booked:
            by_booking = rows[np.lexsort((columns.timeline.booked.stamps[rows], episodes[rows]))]
            if (by_booking != rows).any():
                self.notes.append(f"The requests of {table.origin} were put in order of booking.")
            return by_booking
        if columns.clock and columns.timeline:
            by_time = rows[np.lexsort((columns.timeline.arrivals[rows], episodes[rows]))]
            if (by_time != rows).any():
                self.notes.append(f"The items of {table.origin} were put in order of time.")
            return by_time
        return rows

    def _times(self, table: Table, columns: _Columns, rows: Ints) -> dict[str, Floats]:
        """One episode's arguments of `Instance` that are about time. A clock's progress must wait for all files."""
        numbers = columns.numbers
        times = {}
        if "arrival" in numbers:
            times["arrivals"] = numbers["arrival"][rows]
            times["durations"] = numbers["duration"][rows]
            if "booked" in numbers:
                times["booked"] = numbers["booked"][rows]
            elif (np.diff(times["arrivals"]) < 0).any():
                self.notes.append(f"The jobs of {table.origin} were put in order of arrival.")
        if columns.clock:
            self.clocks.append(columns.clock.readings(rows))
        elif PROGRESS in numbers:
            times["progress"] = numbers[PROGRESS][rows]
        return times

    def _split(self, table: Table, timeline: JobTimes | None) -> _Split:
        if timeline and self.options.period is not None:
            cut = periods.cut(table, timeline, self.options.period)
            if "arrival" in table.cells:
                table.notes.append(
                    "Each period starts with an empty knapsack, and a job belongs to the one it arrives in."
                )
            return _Split(cut.of_row, [f":{name}" for name in cut.names], cut.ends)
        if self.options.window:
            return self._windows(table, timeline, self.options.window)
        if "episode" in table.cells:
            labelled = episodes_by_label(table)
            return _Split(labelled.episodes, [f":{name}" for name in labelled.names])
        return _Split(np.zeros(len(table.rows), np.int64), [""])

    def _windows(self, table: Table, timeline: JobTimes | None, size: int) -> _Split:
        """Split a table into windows of `size` rows.

        They are cut from the rows as they lie in the file, valid or not; with times, in order of arrival.
        """
        count = len(table.rows)
        whole_windows, rest = divmod(count, size)
        endings: list[str | None] = [f":{number}" for number in range(whole_windows)]
        if rest:
            short = f"The last window of {table.origin} has only {rest} of {size} rows"
            if self.options.whole_windows:
                self.notes.append(f"{short}, and was left out.")
                endings.append(None)
            else:
                self.notes.append(f"{short}, but the whole capacity. Leave it out with {flag('whole_windows')}.")
                endings.append(f":{whole_windows}{SHORT}")
        windows = np.arange(len(endings)).repeat(min(size, count))[:count]
        if timeline:
            ranks = timeline.arrivals.argsort(kind="stable").argsort()
            windows = windows[ranks]
        return _Split(windows, endings)


def _check_capacity_count(table: Table, options: Options) -> None:
    in_columns = sum(option_of(role) == "capacity" for role in table.cells)
    count = len(options.capacities or table.capacities) or in_columns
    if count and count != len(table.weight_roles):
        raise ValueError(f"{table.origin}: {unmatched_capacities(len(table.weight_roles), count)}")


def _read_columns(table: Table, options: Options) -> _Columns:
    plain_roles = [role for role in table.cells if role not in ("episode", *TIMES)]
    numbers = _read_amounts(table, plain_roles, options)
    if TIME_UNIT in numbers:
        unit = checks.positive(f"{table.origin}: {TIME_UNIT}", numbers[TIME_UNIT][0])
        table.time_units = dict.fromkeys(TIMES, unit) | table.time_units
    if options.item_weight:
        numbers["weight"] = np.full(len(table.rows), float(options.item_weight))
    timeline = None
    if "arrival" in table.cells:
        timeline = read_timeline(table, options)
        numbers["arrival"] = timeline.arrivals
        numbers["duration"] = timeline.durations
        if timeline.booked:
            numbers["booked"] = timeline.booked.times
    clock = None
    if "clock" in table.cells:
        clock = Clock(table, options, timeline.already_running if timeline else None)
        numbers["clock"] = clock.times
        timeline = timeline or clock.timeline
    return _Columns(numbers, timeline, clock)


def _read_amounts(table: Table, roles: list[str], options: Options) -> dict[str, Floats]:
    """Read the roles' columns as numbers, and record the prefixes of each resource in the table.

    Each resource's units are read by themselves: m is a thousandth among CPUs, and may be mega among bytes.
    """
    first, *others = table.weight_roles
    amounts = sizes.read_amounts(table, roles, (first, "capacity"), options.for_resource(first))
    numbers = amounts.numbers
    table.prefixes[first] = table.prefixes.get(first) or amounts.prefixes
    for role in others:
        if np.isnan(numbers[role]).any():
            amounts = sizes.read_amounts(table, roles, (role,), options.for_resource(role))
            numbers[role] = amounts.numbers[role]
            table.prefixes[role] = table.prefixes.get(role) or amounts.prefixes
    return numbers


def _usage(weights: Floats, capacities: Sequence[float], durations: Floats) -> Floats:
    """The values at which every density is 1."""
    if weights.ndim == 1:
        return weights * durations
    return (weights / capacities).sum(axis=1) * durations


def _assumed_capacity(table: Table, weights: Floats) -> float:
    """Return a capacity of 1, with a note. Refuse weights that do not look like shares of it."""
    if weights.max() >= 1:
        what = "it" if len(table.weight_roles) == 1 else "one for each resource"
        raise ValueError(
            f"{table.origin} states no capacity, and its weights run from {weights.min():g} to "
            f"{weights.max():g}, so they are not shares of 1. Give {what} with {flag('capacity')}."
        )
    table.notes.append("No capacity was given. Every weight is below 1, so the capacity is taken to be 1.")
    return 1.0


def _own_capacity(table: Table, role: str, capacities: Floats, rows: Ints, episodes: Ints) -> float:
    """An episode's capacity from its column, where it may stand on every row or on just one."""
    if np.isnan(capacities[rows]).all():  # It may stand on a row that is no item.
        rows = np.flatnonzero(episodes == episodes[rows[0]])
    stating_rows = rows[~np.isnan(capacities[rows])]
    if not len(stating_rows):
        stating_rows = rows[:1]
    stated = capacities[stating_rows]
    wrong = stating_rows[(stated != stated[0]) | ~(stated > 0) | np.isinf(stated)]
    if len(wrong):
        raise ValueError(
            f"{table.place(wrong[0], role)}: an episode needs one positive capacity, and this is "
            f"{table.cells[role][wrong[0]]!r}. Correct it, or give one for all with {flag('capacity')}."
        )
    return float(stated[0])


def _context(table: Table, role: str, numbers: Floats, first_row: int) -> float:
    """Return one number of an episode's context, which must be finite.

    Only an episode's first row is read, since later rows are not known when it starts.
    """
    if not math.isfinite(numbers[first_row]):
        cell = table.cells[role][first_row]
        raise ValueError(f"{table.place(first_row, role)}: context must be a number, not {cell!r}")
    return float(numbers[first_row])
