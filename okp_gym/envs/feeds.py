"""How the vector environment comes by each sub-environment's next episode."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from okp_gym.arrays import Floats, Ints, read_only
from okp_gym.kernels.draws import draw_keys
from okp_gym.kernels.dynamics import DRAWN, EPISODE, KEYS_AHEAD, NO_LAW, SHUFFLED, STORED, load, load_drawn, load_traced
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, breaks_bounds, free_value, shuffled, sizes, weighs_more
from okp_gym.sources.power_law import PowerLaw, drawn_instance, law_of
from okp_gym.sources.protocol import Source, episodes_of
from okp_gym.sources.traces import Traces, batch_of


class Feed:
    """Loads episodes into the rows of `episodes`, whose items kernels find in `values` and `weights`.

    Power-law items are made on demand from a key, and traces are read where they lie. Any other instance
    is copied to the row's own stretch of the arrays.
    """

    def __init__(self, source: Source, bounds: Bounds, clip: bool, rows: int) -> None:
        self.episodes = np.zeros(rows, EPISODE)
        self._source, self._bounds, self._clip = source, bounds, clip
        # A subclass may sample in its own way, so only the exact types take the short cuts.
        self._power_law = source if type(source) is PowerLaw else None
        self._traces = source if type(source) is Traces else None
        self.law = NO_LAW if self._power_law is None else law_of(self._power_law)
        self.values = self.weights = read_only(np.empty(0))
        if self._traces is not None:
            self.values, self.weights = batch_of(self._traces).values, batch_of(self._traces).weights
        self._shared = len(self.values)
        self._stretch = 0
        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, Iterator[Instance]] = {}
        self._keys, self._spent = np.zeros((rows, KEYS_AHEAD), np.int64), np.zeros(rows, np.int64)
        self._held: dict[int, Instance] = {}

    def seed(self, row: int, seed: int | np.random.Generator) -> None:
        """Give a row the generator that a single environment has after `reset(seed=seed)`."""
        rng = self._rngs[row] = np.random.default_rng(seed)
        if self._power_law is None and self._traces is None:
            self._streams[row] = episodes_of(self._source, rng)
        else:
            self._keys[row], self._spent[row] = draw_keys(rng, KEYS_AHEAD), 0

    def continued_by(self, source: Source, clip: bool) -> "Feed":
        """A feed in which the episodes under way go on, and later ones come from another source."""
        feed = Feed(source, self._bounds, clip, len(self.episodes))
        feed.episodes[:] = self.episodes
        feed.episodes["kind"], feed.episodes["offset"] = STORED, feed._shared
        for row, rng in self._rngs.items():
            feed.seed(row, rng)
            held = feed._held[row] = self.instance(row)
            feed.episodes["offset"][row] = feed._store(row, held)
        return feed

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        """Ready each row's next episode, or the given instance."""
        keyed = self.episodes, rows, self._keys, self._spent
        if instance is None and self._power_law is not None:
            self._refill(load_drawn(*keyed, self._power_law.items))
        elif instance is None and self._traces is not None:
            batch, kind = batch_of(self._traces), SHUFFLED if self._traces.shuffle else STORED
            self._refill(
                load_traced(*keyed, batch.starts, batch.capacities, batch.free, bool(self._traces.replay), kind)
            )
        else:
            for row in rows.tolist():
                held = self._held[row] = next(self._streams[row]) if instance is None else instance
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
        kind, key, offset = (int(self.episodes[field][row]) for field in ("kind", "key", "offset"))
        if self._power_law is not None and kind == DRAWN:
            return drawn_instance(self._power_law, key)
        if self._traces is not None and offset < self._shared:
            trace = self._traces[int(np.searchsorted(batch_of(self._traces).starts, offset))]
            return shuffled(trace, key) if kind == SHUFFLED else trace
        return self._held[row]

    def may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        """Those of the rows whose episodes are not known to keep to this weight."""
        known = self._power_law or self._traces
        if known is None or weighs_more(known.max_weight, max_weight):
            return rows
        if not self._held:
            return rows[:0]
        return rows[(self.episodes["kind"][rows] == STORED) & (self.episodes["offset"][rows] >= self._shared)]

    def _refill(self, rows: Ints) -> None:
        for row in rows.tolist():
            self._keys[row] = draw_keys(self._rngs[row], KEYS_AHEAD)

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
        rows, shared, old = len(self.episodes), self._shared, self._stretch

        def widened(pool: Floats) -> Floats:
            wide = np.empty(shared + rows * stretch)
            wide[:shared] = pool[:shared]
            wide[shared:].reshape(rows, stretch)[:, :old] = pool[shared:].reshape(rows, old)
            return read_only(wide)

        self.values, self.weights, self._stretch = widened(self.values), widened(self.weights), stretch
        offsets = self.episodes["offset"]
        own = np.flatnonzero(offsets >= shared)
        offsets[own] = shared + own * stretch

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Unpickled arrays may be views of the pickle's bytes, which `_store` could not unlock.
        self.values, self.weights = read_only(self.values.copy()), read_only(self.weights.copy())
