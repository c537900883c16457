"""How the vector environment comes by each sub-environment's next episode."""

from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, Ints, read_only
from okp_gym.bounds import Bounds
from okp_gym.instance import Instance, breaks_bounds, shuffled
from okp_gym.kernels.draws import draw_keys
from okp_gym.kernels.dynamics import DRAWN, EPISODE, NO_LAW, SHUFFLED, STORED, load, load_drawn
from okp_gym.sources.power_law import PowerLaw, drawn_instance, law_of
from okp_gym.sources.protocol import Source, episodes_of
from okp_gym.sources.traces import Traces, batch_of

_KEYS_AHEAD = 64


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
        self._streams: dict[int, Any] = {}
        self._keys, self._spent = np.zeros((rows, _KEYS_AHEAD), np.int64), np.zeros(rows, np.int64)
        self._held: dict[int, Instance] = {}

    def seed(self, row: int, seed: int | None) -> None:
        """Give a row the generator that a single environment has after `reset(seed=seed)`."""
        if seed is not None or row not in self._rngs:
            self._rngs[row] = np.random.default_rng(None if seed is None else checks.whole("seed", seed, 0))
            self._streams[row] = episodes_of(self._source, self._rngs[row])
            if self._power_law is not None:
                self._draw_ahead(row)

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        """Ready each row's next episode, or the given instance."""
        if instance is None and self._power_law is not None:
            for row in load_drawn(self.episodes, rows, self._keys, self._spent, self._power_law.items).tolist():
                self._draw_ahead(row)
            return
        for row in rows.tolist():
            if instance is None and self._traces is not None:
                index, key = self._streams[row].pick()
                held, offset = self._traces[index], batch_of(self._traces).starts[index]
                kind = SHUFFLED if self._traces.shuffle else STORED
            else:
                held = next(self._streams[row]) if instance is None else instance
                breaks_bounds(held, self._bounds, self._clip)
                offset, key, kind = self._store(row, held), 0, STORED
            self._held[row] = held
            load(self.episodes, row, kind, len(held), held.capacity, offset, key)

    def instance(self, row: int) -> Instance:
        """The episode that a row is playing."""
        kind, key = self.episodes["kind"][row], int(self.episodes["key"][row])
        if self._power_law is not None and kind == DRAWN:
            return drawn_instance(self._power_law, key)
        return shuffled(self._held[row], key) if kind == SHUFFLED else self._held[row]

    def _draw_ahead(self, row: int) -> None:
        self._keys[row], self._spent[row] = draw_keys(self._rngs[row], _KEYS_AHEAD), 0

    def _store(self, row: int, instance: Instance) -> int:
        if len(instance) > self._stretch:
            self._widen(len(instance) * 5 // 4)
        offset = self._shared + row * self._stretch
        for pool, column in ((self.values, instance.values), (self.weights, instance.weights)):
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
