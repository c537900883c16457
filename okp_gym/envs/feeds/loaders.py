"""Starting the episodes of `PowerLaw` and `Traces` in compiled code, each as the single environment would meet it."""

import numpy as np

from okp_gym.arrays import Ints, Records, read_only
from okp_gym.kernels.knapsack import lanes
from okp_gym.kernels.knapsack.lanes import KEYS_AHEAD
from okp_gym.kernels.sampling.draws import Law, draw_keys
from okp_gym.problem.instance import Instance
from okp_gym.problem.variants import shuffled
from okp_gym.sources.power_law import PowerLaw, drawn_instance, law_of, power_law
from okp_gym.sources.protocol import Source
from okp_gym.sources.traces import Traces, batch_of


class Loader:
    """Draws for many episodes ahead, into a ring for each row. Its other members are those of `ItemSources`."""

    values = weights = read_only(np.empty(0))
    law: Law = power_law((1, 1), 1.0)

    def __init__(self, rows: int) -> None:
        self._ring = np.zeros((rows, KEYS_AHEAD), np.int64)
        self._spent = np.zeros(rows, np.int64)
        self._rngs: dict[int, np.random.Generator] = {}

    def seed(self, row: int, rng: np.random.Generator) -> None:
        self._rngs[row] = rng
        self._spent[row] = 0
        self._refill(row)

    def load(self, episodes: Records, rows: Ints) -> None:
        for row in self._load(episodes, rows).tolist():
            self._refill(row)

    def instance(self, episodes: Records, row: int) -> Instance:
        raise NotImplementedError

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        """Returns the rows whose rings are spent."""
        raise NotImplementedError

    def _refill(self, row: int) -> None:
        self._ring[row] = draw_keys(self._rngs[row], KEYS_AHEAD)


class _PowerLawLoader(Loader):
    def __init__(self, source: PowerLaw, rows: int) -> None:
        super().__init__(rows)
        self._source = source
        self.law = law_of(source)

    def instance(self, episodes: Records, row: int) -> Instance:
        return drawn_instance(self._source, int(episodes["key"].flat[row]))

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_drawn(episodes, rows, self._ring, self._spent, self._source.items)


class _TraceLoader(Loader):
    """They are read where they lie."""

    def __init__(self, source: Traces, rows: int) -> None:
        super().__init__(rows)
        self._source = source
        self.values = batch_of(source).values
        self.weights = batch_of(source).weights

    def instance(self, episodes: Records, row: int) -> Instance:
        number = np.searchsorted(batch_of(self._source).starts, episodes["offset"].flat[row])
        trace = self._source[int(number)]
        is_shuffled = episodes["kind"].flat[row] == lanes.SHUFFLED
        return shuffled(trace, int(episodes["key"].flat[row])) if is_shuffled else trace

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        batch = batch_of(self._source)
        replay = bool(self._source.replay)
        kind = lanes.SHUFFLED if self._source.shuffle else lanes.STORED
        return lanes.load_traced(
            episodes, rows, self._ring, self._spent, batch.starts, batch.capacities, batch.free, replay, kind
        )


def loader_for(source: Source, rows: int) -> Loader | None:
    """A subclass may sample in its own way, so only the exact types have one."""
    if type(source) is PowerLaw:
        return _PowerLawLoader(source, rows)
    return _TraceLoader(source, rows) if type(source) is Traces else None
