"""Many instances laid end to end, as kernels read them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Records, read_only
from okp_gym.kernels.bookings import occupancy
from okp_gym.kernels.knapsack.rollout import CURSOR, Items, block_peaks, describe
from okp_gym.kernels.schedules import departures_of
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.instance import (
    Instance,
    all_have_clocks,
    departs,
    not_for_jobs,
    request_times,
    size_unit,
    sizes,
    times,
)
from okp_gym.problem.progress import CLOCK, HIDDEN, Timekeeping, progress_of
from okp_gym.problem.quantities import free_value, rates, shares_of
from okp_gym.problem.ranges import breaks_bounds, heaviest
from okp_gym.problem.shapes import Shape
from okp_gym.problem.solvers.optimum import known_optimum


class Optima(NamedTuple):
    """Each instance's optimum where it is `proven`, and elsewhere an upper bound on it, with the value `found`."""

    values: Floats
    proven: Bools
    found: Floats


class Batch:
    """Instance i has the items from `starts[i]` to `starts[i + 1]`, of which `free[i]` in value weigh nothing.

    With several resources, `weights` are the items' sizes and `capacities` are 1.
    """

    def __init__(self, instances: Sequence[Instance], bounds: Bounds, clip: bool = False) -> None:
        self.instances = instances
        self.bounds = bounds
        self.scale = scale_of(bounds)
        self.shape = Shape.shared_by(instances)
        self.has_clock = all_have_clocks(instances)
        self.clipped = sum(breaks_bounds(instance, bounds, clip) for instance in instances)
        self.names = [instance.name for instance in instances]
        self.starts = np.cumsum([0, *map(len, instances)])
        self.lengths = set(map(len, instances))
        self.capacities = np.array([size_unit(instance) for instance in instances])
        self.values = _joined([instance.values for instance in instances])
        self.weights = _joined([sizes(instance) for instance in instances])
        self.free = np.array([free_value(instance) for instance in instances])
        self._optima: Optima | None = None
        self._progress: dict[Timekeeping, Floats] = {}

    def __len__(self) -> int:
        return len(self.instances)

    @cached_property
    def _described(self) -> tuple[Floats, Floats]:
        """The levels and the shares, made on first use so that they and the solver's arrays are not held at once."""
        levels = np.empty(len(self.values))
        shares = np.empty(len(self.values))
        worth = _joined([rates(one) for one in self.instances]) if self.shape.departures else self.values
        describe(worth, self.weights, self.starts, self.capacities, self.scale, levels, shares)
        if self.shape.resources > 1:
            shares = np.concatenate([shares_of(instance).max(axis=1) for instance in self.instances])
        return levels, shares

    @property
    def levels(self) -> Floats:
        levels, _ = self._described
        return levels

    @property
    def shares(self) -> Floats:
        """Each item's share of the capacity; of several resources, the largest."""
        _, shares = self._described
        return shares

    @cached_property
    def largest_share(self) -> float:
        """The largest share of the capacity among the items that fit."""
        return max(map(heaviest, self.instances))

    @cached_property
    def needing_room(self) -> int:
        """How many items are not free: the rest are served whatever a policy says."""
        return sum(map(_needing_room, self.instances))

    @cached_property
    def peaks(self) -> Floats:
        return block_peaks(self.levels)

    @cached_property
    def requests(self) -> Floats:
        """The items as the calendar takes them, in the columns that `kernels.bookings.occupancy` names."""
        table = np.empty((len(self.values), occupancy.SHARES + self.shape.resources))
        table[:, occupancy.DENSITY_LEVEL] = self.levels
        for instance, rows in zip(self.instances, np.split(table, self.starts[1:-1]), strict=True):
            _write_requests(instance, rows)
        return read_only(table)

    @property
    def shares_by_resource(self) -> Floats:
        return self.requests[:, occupancy.SHARES :]

    @cached_property
    def edges(self) -> list[Floats]:
        """The distinct times at which a stay begins or ends, in each episode. Only for stays that end."""
        stays = self.requests[:, [occupancy.ARRIVAL, occupancy.DEPARTURE]]
        return [np.unique(own) for own in np.split(stays, self.starts[1:-1])]

    @cached_property
    def edges_ahead(self) -> float:
        """How many `edges` a request finds between its booking and its departure, on average."""
        if not self.shape.departures:
            return 0.0
        episodes = zip(self.edges, np.split(self.requests, self.starts[1:-1]), strict=True)
        spans = [np.searchsorted(edges, own[:, [occupancy.BOOKED, occupancy.DEPARTURE]]) for edges, own in episodes]
        return float(np.diff(np.concatenate(spans)).mean())

    @property
    def usual_timekeeping(self) -> Timekeeping:
        """How bookings are told the time: by the clock, or else by the mean length."""
        return CLOCK if self.has_clock else Timekeeping.counting(round(len(self.values) / len(self)))

    @property
    def items(self) -> Items:
        """The arrays that the kernels of one knapsack read."""
        if not self.shape.is_one_knapsack:
            raise not_for_jobs("this way of playing")
        return self.levels, self.peaks, self.shares, self.values

    def progress(self, timekeeping: Timekeeping) -> Floats:
        """What each item is shown with. A clock takes the place of any count. Only the latest answer is kept."""
        progress = self._progress.get(timekeeping)
        if progress is None:
            if timekeeping == HIDDEN:
                progress = read_only(np.zeros(len(self.values)))
            else:
                progress = _joined([progress_of(instance, timekeeping.horizon) for instance in self.instances])
            self._progress = {timekeeping: progress}
        return progress

    def cursors(self) -> Records:
        """Where each episode stands before its first item."""
        cursors = np.zeros(len(self), CURSOR)
        cursors["next"] = self.starts[:-1]
        cursors["stop"] = self.starts[1:]
        return cursors

    def optima(self, time_limit: float | None = None) -> Optima:
        """Solve every instance. Those that are not proven are tried again under a longer time limit."""
        if self._optima is None or not self._optima.proven.all():
            solutions = [known_optimum(instance, time_limit) for instance in self.instances]
            values = np.array([solution.upper_bound for solution in solutions])
            proven = np.array([solution.optimal for solution in solutions])
            found = np.array([solution.value for solution in solutions])
            self._optima = Optima(values, proven, found)
        return self._optima


def _needing_room(instance: Instance) -> int:
    needs = instance.weights if instance.weights.ndim == 1 else instance.weights.max(axis=1)
    if instance.durations is not None:
        needs = needs * (instance.durations > 0)
    return int(np.count_nonzero(needs))


def _write_requests(instance: Instance, rows: Floats) -> None:
    """Write an instance's requests into `rows`, in all columns but the level."""
    arrivals, durations = times(instance)
    rows[:, occupancy.VALUE] = instance.values
    rows[:, occupancy.DENSITY] = instance.densities
    rows[:, occupancy.CLOCK] = np.nan if instance.progress is None else instance.progress
    rows[:, occupancy.BOOKED] = request_times(instance)
    rows[:, occupancy.ARRIVAL] = arrivals
    rows[:, occupancy.DEPARTURE] = departures_of(arrivals, durations) if departs(instance) else np.inf
    rows[:, occupancy.DURATION] = durations
    rows[:, occupancy.SIZE] = sizes(instance) / size_unit(instance)
    rows[:, occupancy.SHARES :] = shares_of(instance)


def _joined(columns: list[Floats]) -> Floats:
    return columns[0] if len(columns) == 1 else read_only(np.concatenate(columns))
