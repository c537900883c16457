"""How the vector environment comes by each sub-environment's next episode."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, read_only
from okp_gym.envs.job_feed import wrong_id
from okp_gym.envs.loaders import Loader, loader_for
from okp_gym.kernels.dynamics import Stock
from okp_gym.kernels.lanes import STORED, blank_episodes, load
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, breaks_bounds, departs, free_value, sizes, weighs_more
from okp_gym.sources.protocol import Source, episodes_of, max_weight_of


class Feed:
    """Loads episodes into the rows of `episodes`, whose items kernels find in `stock`.

    A built-in source has a loader. Any other instance is held, and copied to the row's own stretch of the arrays.
    """

    def __init__(self, source: Source, bounds: Bounds, clip: bool, rows: int) -> None:
        self.episodes, self._rows = blank_episodes(rows), rows
        self._source, self._bounds, self._clip = source, bounds, clip
        self._loader = loader_for(source, rows)
        self._own = self._loader or Loader(0)
        self.values, self.weights = self._own.values, self._own.weights
        self._shared, self._stretch = len(self.values), 0
        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, Iterator[Instance]] = {}
        self._held: dict[int, Instance] = {}

    @property
    def stock(self) -> Stock:
        return self.values, self.weights, self._own.law, self._own.theta, self._own.drifts, self._own.clouds

    def seed(self, row: int, seed: int | np.random.Generator) -> None:
        """Give a row the generator that a single environment has after `reset(seed=seed)`."""
        rng = self._rngs[row] = np.random.default_rng(seed)
        if self._loader is None:
            self._streams[row] = episodes_of(self._source, rng)
        else:
            self._loader.seed(row, rng)

    def continued_by(self, source: Source, clip: bool) -> "Feed":
        """A feed in which the episodes under way go on, and later ones come from another source."""
        feed = Feed(source, self._bounds, clip, self._rows)
        feed.episodes[:] = self.episodes
        feed.episodes["kind"], feed.episodes["offset"] = STORED, feed._shared
        for row, rng in self._rngs.items():
            feed.seed(row, rng)
            held = feed._held[row] = self.instance(row)
            feed.episodes["offset"].flat[row] = feed._store(row, held)
        return feed

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        """Ready each row's next episode, or the given instance."""
        if instance is None and self._loader is not None:
            self._loader.load(self.episodes, rows)
        else:
            for row in rows.tolist():
                held = self._held[row] = next(self._streams[row]) if instance is None else instance
                if departs(held):
                    raise wrong_id(True)
                breaks_bounds(held, self._bounds, self._clip)
                load(
                    self.episodes,
                    row,
                    STORED,
                    len(held),
                    held.capacity,
                    self._store(row, held),
                    0,
                    free_value(held) > 0,
                )

    def instance(self, row: int) -> Instance:
        """The episode that a row is playing."""
        return (
            self._held[row] if self._loader is None or self._holds(row) else self._loader.instance(self.episodes, row)
        )

    def may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        """Those of the rows whose episodes are not known to keep to this weight."""
        if self._loader is None or weighs_more(max_weight_of(self._source) or 0.0, max_weight):
            return rows
        return rows[self._holds(rows)] if self._held else rows[:0]

    def _holds(self, rows: Ints | int) -> Bools:
        return (self.episodes["kind"].flat[rows] == STORED) & (self.episodes["offset"].flat[rows] >= self._shared)

    def _store(self, row: int, instance: Instance) -> int:
        if len(instance) > self._stretch:
            self._widen(len(instance) * 5 // 4)
        offset = self._shared + row * self._stretch
        for pool, column in ((self.values, instance.values), (self.weights, sizes(instance))):
            pool.flags.writeable = True
            pool[offset : offset + len(instance)] = column
            read_only(pool)
        return offset

    def _widen(self, stretch: int) -> None:
        rows, shared, old = self._rows, self._shared, self._stretch

        def widened(pool: Floats) -> Floats:
            wide = np.empty(shared + rows * stretch)
            wide[:shared] = pool[:shared]
            wide[shared:].reshape(rows, stretch)[:, :old] = pool[shared:].reshape(rows, old)
            return read_only(wide)

        self.values, self.weights, self._stretch = widened(self.values), widened(self.weights), stretch
        offsets = self.episodes["offset"]
        own = np.flatnonzero(offsets.flat[:rows] >= shared)
        offsets.flat[own] = shared + own * stretch

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Unpickled arrays may be views of the pickle's bytes, which `_store` could not unlock.
        self.values, self.weights = read_only(self.values.copy()), read_only(self.weights.copy())
