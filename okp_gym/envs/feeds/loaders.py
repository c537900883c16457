"""Starting the built-in sources' episodes in compiled code, each as the single environment would meet it."""

import math

import numpy as np

from okp_gym.arrays import Floats, Ints, Records, read_only
from okp_gym.kernels import generators
from okp_gym.kernels.knapsack import lanes
from okp_gym.kernels.knapsack.lanes import KEYS_AHEAD
from okp_gym.kernels.sampling.draws import Law, draw_keys, power_law_items
from okp_gym.problem.instance import Instance, shuffled
from okp_gym.sources.cloud import CloudJobs, duration_law
from okp_gym.sources.drifting import Drifting, drift_settings
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw, drawn_instance, law_of, power_law
from okp_gym.sources.protocol import Source
from okp_gym.sources.traces import Traces, batch_of


class Loader:
    """Draws for many episodes ahead, into a ring for each row. Its other members are those of `ItemSources`."""

    values = weights = read_only(np.empty(0))
    law: Law = power_law((1, 1), 1.0)
    theta = 1.0
    drifts: Records = np.zeros(0, generators.DRIFT)
    clouds: Records = np.zeros(0, generators.CLOUD)

    def __init__(self, rows: int, ring: np.dtype | type = np.int64) -> None:
        self._ring = np.zeros((rows, KEYS_AHEAD), ring)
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


class _PowerLaws(Loader):
    def __init__(self, source: PowerLaw, rows: int) -> None:
        super().__init__(rows)
        self._source = source
        self.law = law_of(source)

    def instance(self, episodes: Records, row: int) -> Instance:
        return drawn_instance(self._source, int(episodes["key"].flat[row]))

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_drawn(episodes, rows, self._ring, self._spent, self._source.items)


class _Traces(Loader):
    """They are read where they lie."""

    def __init__(self, source: Traces, rows: int) -> None:
        super().__init__(rows)
        self._source = source
        self.values = batch_of(source).values
        self.weights = batch_of(source).weights

    def instance(self, episodes: Records, row: int) -> Instance:
        number = np.searchsorted(batch_of(self._source).starts, episodes["offset"].flat[row])
        trace = self._source[int(number)]
        if episodes["kind"].flat[row] == lanes.SHUFFLED:
            return shuffled(trace, int(episodes["key"].flat[row]))
        return trace

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        batch = batch_of(self._source)
        replay = bool(self._source.replay)
        kind = lanes.SHUFFLED if self._source.shuffle else lanes.STORED
        return lanes.load_traced(
            episodes, rows, self._ring, self._spent, batch.starts, batch.capacities, batch.free, replay, kind
        )


class _NonDecreasing(Loader):
    """Each episode is a beginning of the longest."""

    def __init__(self, source: NonDecreasing, rows: int) -> None:
        super().__init__(rows)
        longest = source.instance(source.peak or source.bounds[1])
        self._source = source
        self.values: Floats = longest.values
        self.weights: Floats = longest.weights

    def instance(self, episodes: Records, row: int) -> Instance:
        count = episodes["count"].flat[row]
        return Instance(self.values[:count], self.weights[:count])

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_prefixes(episodes, rows, self._ring, self._spent)

    def _refill(self, row: int) -> None:
        source = self._source
        if source.peak:
            self._ring[row] = len(self.values)
        else:
            steps = self._rngs[row].integers(source.steps + 1, size=KEYS_AHEAD)
            self._ring[row] = (steps + 1) * source.batch


class _Drifts(Loader):
    def __init__(self, source: Drifting, rows: int) -> None:
        super().__init__(rows, generators.DRIFT)
        self._source = source
        self._hidden = np.zeros((rows, 2))
        self.law = power_law(source.bounds, 2.0, source.max_weight)  # Each episode has an exponent of its own.
        self.drifts = np.zeros(rows, generators.DRIFT)

    def seed(self, row: int, rng: np.random.Generator) -> None:
        self._hidden[row] = rng.standard_normal(2)
        super().seed(row, rng)

    def instance(self, episodes: Records, row: int) -> Instance:
        key, count, power, growth, context = self.drifts[row].tolist()
        low, high, _, _, weight_steps = self.law
        values, weights = power_law_items(key, count, (low, high, power, growth, weight_steps))
        return Instance(values, weights, context=np.array(context))

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_drifting(episodes, rows, self._ring, self._spent, self.drifts)

    def _refill(self, row: int) -> None:
        low, high = self._source.bounds
        span = math.log(high / low)
        generators.draw_drifts(self._rngs[row], self._hidden[row], drift_settings(self._source), span, self._ring[row])


class _Clouds(Loader):
    """Compiled code follows each row's generator, and leaps over the jobs that an episode never reaches.

    That spares drawing thousands of jobs at each reset, where a random agent fills the knapsack within a hundred.
    Once in 2^32 jobs numpy draws a size again. From there on the episodes are others than the single environment's.
    """

    def __init__(self, source: CloudJobs, rows: int) -> None:
        self._source = source
        self.law = duration_law(source)
        self.theta = float(source.theta)
        self.clouds = np.zeros(rows, generators.CLOUD)
        self._leaps = np.array([generators.leap(source.items // 2), generators.leap(source.items)])

    def seed(self, row: int, rng: np.random.Generator) -> None:
        state = rng.bit_generator.state["state"]
        self.clouds["next"][row] = divmod(state["state"], 2**64)
        self.clouds["increment"][row] = divmod(state["inc"], 2**64)
        # Another source must not draw the same numbers.
        rng.bit_generator.advance(2**100)  # type: ignore[attr-defined]

    def load(self, episodes: Records, rows: Ints) -> None:
        lanes.load_cloud_jobs(episodes, rows, self.clouds, self._leaps, self._source.items)

    def instance(self, episodes: Records, row: int) -> Instance:
        bits = np.random.PCG64()
        first = _joined_words(self.clouds["first"][row])
        increment = _joined_words(self.clouds["increment"][row])
        bits.state = {**bits.state, "state": {"state": first, "inc": increment}}
        return self._source.sample(np.random.Generator(bits))


def _joined_words(words: np.ndarray) -> int:
    high, low = words.tolist()
    return int(high << 64 | low)


def loader_for(source: Source, rows: int) -> Loader | None:
    """A subclass may sample in its own way, so only the exact types have one."""
    if type(source) is CloudJobs:  # An odd count leaves half a word for the next episode.
        return None if source.items % 2 else _Clouds(source, rows)
    if type(source) is NonDecreasing:
        return _NonDecreasing(source, rows) if source.bounds[0] < source.bounds[1] else None
    kinds: dict[type, type] = {PowerLaw: _PowerLaws, Traces: _Traces, Drifting: _Drifts}
    return kinds[type(source)](source, rows) if type(source) in kinds else None
