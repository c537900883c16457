"""How the vector environment comes by each sub-environment's next episode, where items stay."""

from collections.abc import Iterator

import numpy as np

from okp_gym.arrays import Bools, Ints, Pool, read_only
from okp_gym.envs.feeds.loaders import Loader, loader_for
from okp_gym.kernels.knapsack.dynamics import Stepped, step_many
from okp_gym.kernels.knapsack.lanes import STORED, blank_episodes, load
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.instance import Instance, sizes
from okp_gym.problem.quantities import free_value
from okp_gym.problem.ranges import breaks_bounds, weighs_more
from okp_gym.problem.shapes import Layout
from okp_gym.sources.protocol import Source, episodes_of, max_weight_of
from okp_gym.upgrades import pickles


class Feed:
    """Loads episodes into the rows of `episodes`, and steps them.

    `PowerLaw` and `Traces` have a loader. Any other instance is held, and copied to the row's own stretch of two pools,
    behind the items that all rows share.
    """

    requests = None  # Only a calendar has them.

    def __init__(self, source: Source, bounds: Bounds, clip: bool, rows: int) -> None:
        self.episodes = blank_episodes(rows)
        self._rows = rows
        self._source = source
        self._bounds = bounds
        self._scale = scale_of(bounds)
        self._clip = clip
        self._loader = loader_for(source, rows)
        self._generator = self._loader or Loader(0)
        self._values = Pool(rows, self._generator.values)
        self._weights = Pool(rows, self._generator.weights)
        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, Iterator[Instance]] = {}
        self._held: dict[int, Instance] = {}

    def seed(self, row: int, seed: int | np.random.Generator) -> None:
        """Give a row the generator that a single environment has after `reset(seed=seed)`."""
        rng = np.random.default_rng(seed)
        self._rngs[row] = rng
        if self._loader is None:
            self._streams[row] = episodes_of(self._source, rng)
        else:
            self._loader.seed(row, rng)

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        """Ready each row's next episode, or the given instance."""
        if instance is None and self._loader is not None:
            self._loader.load(self.episodes, rows)
            return
        for row in rows.tolist():
            held = next(self._streams[row]) if instance is None else instance
            Layout().check(held)
            breaks_bounds(held, self._bounds, self._clip)
            offset = self._store(row, held)
            load(self.episodes, row, STORED, len(held), held.capacity, offset, 0, free_value(held) > 0)

    def step(self, rows: Ints, actions: Ints) -> Stepped:
        """Step some rows, whose observations show the exact progress. One that was just loaded ignores its action."""
        # The arrays are passed locked, like a batch's, so that one compiled kernel serves both.
        values = read_only(self._values.entries.view())
        weights = read_only(self._weights.entries.view())
        return Stepped(*step_many(self.episodes, rows, actions, self._scale, values, weights, self._generator.law))

    def instance(self, row: int) -> Instance:
        """Return the episode that a row is playing."""
        if self._loader is None or self._holds(row):
            return self._held[row]
        return self._loader.instance(self.episodes, row)

    def may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        """Return those of the rows whose episodes are not known to keep to this weight."""
        if self._loader is None or weighs_more(max_weight_of(self._source) or 0.0, max_weight):
            return rows
        return rows[self._holds(rows)] if self._held else rows[:0]

    def continued_by(self, source: Source, clip: bool) -> "Feed":
        """Return a feed in which the episodes under way go on, and later ones come from another source."""
        feed = Feed(source, self._bounds, clip, self._rows)
        feed.episodes[:] = self.episodes
        feed.episodes["kind"] = STORED
        feed.episodes["offset"] = feed._values.shared
        for row, rng in self._rngs.items():
            feed.seed(row, rng)
            feed.episodes["offset"].flat[row] = feed._store(row, self.instance(row))
        return feed

    def _holds(self, rows: Ints | int) -> Bools:
        return (self.episodes["kind"].flat[rows] == STORED) & (
            self.episodes["offset"].flat[rows] >= self._values.shared
        )

    def _store(self, row: int, instance: Instance) -> int:
        """Copy an episode into the pools, and return where its items begin."""
        self._held[row] = instance
        self._weights.put(row, sizes(instance))
        if self._values.put(row, instance.values):
            moved = np.flatnonzero(self._holds(np.arange(self._rows)))
            self.episodes["offset"].flat[moved] = self._values.starts[moved]
        return int(self._values.starts[row])

    __setstate__ = pickles.feed
