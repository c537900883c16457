"""Starting the built-in sources' episodes in compiled code, each as the single environment would meet it."""

import math

import numpy as np

from okp_gym.arrays import Floats, Ints, Records, read_only
from okp_gym.kernels import dynamics, generators, lanes
from okp_gym.kernels.draws import Law, draw_keys, power_law_items
from okp_gym.kernels.lanes import KEYS_AHEAD
from okp_gym.problem.instance import Instance, shuffled
from okp_gym.sources.cloud import CloudJobs, duration_law
from okp_gym.sources.drifting import Drifting, drift_settings
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw, drawn_instance, law_of, power_law
from okp_gym.sources.protocol import Source
from okp_gym.sources.traces import Traces, batch_of


class Loader:
    """Draws for many episodes ahead, into a ring for each row. Its other members are what `dynamics.Stock` holds."""

    values = weights = read_only(np.empty(0))
    law: Law = dynamics.NO_LAW
    theta = 1.0
    drifts: Records = np.zeros(0, generators.DRIFT)
    clouds: Records = np.zeros(0, generators.CLOUD)

    def __init__(self, rows: int, ring: np.dtype | type = np.int64) -> None:
        self._ring, self._spent = np.zeros((rows, KEYS_AHEAD), ring), np.zeros(rows, np.int64)
        self._rngs: dict[int, np.random.Generator] = {}

    def seed(self, row: int, rng: np.random.Generator) -> None:
        self._rngs[row], self._spent[row] = rng, 0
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
        self._source, self.law = source, law_of(source)

    def instance(self, episodes: Records, row: int) -> Instance:
        return drawn_instance(self._source, int(episodes["key"].flat[row]))

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_drawn(episodes, rows, self._ring, self._spent, self._source.items)


class _Traces(Loader):
    """They are read where they lie."""

    def __init__(self, source: Traces, rows: int) -> None:
        super().__init__(rows)
        self._source, self.values, self.weights = source, batch_of(source).values, batch_of(source).weights

    def instance(self, episodes: Records, row: int) -> Instance:
        trace = self._source[int(np.searchsorted(batch_of(self._source).starts, episodes["offset"].flat[row]))]
        return (
            shuffled(trace, int(episodes["key"].flat[row])) if episodes["kind"].flat[row] == lanes.SHUFFLED else trace
        )

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        batch, kind = batch_of(self._source), lanes.SHUFFLED if self._source.shuffle else lanes.STORED
        where = batch.starts, batch.capacities, batch.free
        return lanes.load_traced(episodes, rows, self._ring, self._spent, *where, bool(self._source.replay), kind)


class _Climbs(Loader):
    """Each episode is a beginning of the longest."""

    def __init__(self, source: NonDecreasing, rows: int) -> None:
        super().__init__(rows)
        longest = source.instance(source.peak or source.bounds[1])
        self._source = source
        self.values: Floats = longest.values
        self.weights: Floats = longest.weights

    def instance(self, episodes: Records, row: int) -> Instance:
        return Instance(self.values[: episodes["count"].flat[row]], self.weights[: episodes["count"].flat[row]])

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_climbs(episodes, rows, self._ring, self._spent)

    def _refill(self, row: int) -> None:
        source, rng = self._source, self._rngs[row]
        self._ring[row] = (
            len(self.values) if source.peak else (rng.integers(source.steps + 1, size=KEYS_AHEAD) + 1) * source.batch
        )


class _Drifts(Loader):
    def __init__(self, source: Drifting, rows: int) -> None:
        super().__init__(rows, generators.DRIFT)
        self._settings, self.law = drift_settings(source), power_law(source.bounds, 2.0, source.max_weight)
        self.drifts, self._hidden = np.zeros(rows, generators.DRIFT), np.zeros((rows, 2))

    def seed(self, row: int, rng: np.random.Generator) -> None:
        self._hidden[row] = rng.standard_normal(2)
        super().seed(row, rng)

    def instance(self, episodes: Records, row: int) -> Instance:
        key, count, power, growth, context = self.drifts[row].tolist()
        return Instance(
            *power_law_items(key, count, (*self.law[:2], power, growth, self.law[4])), context=np.array(context)
        )

    def _load(self, episodes: Records, rows: Ints) -> Ints:
        return lanes.load_drifting(episodes, rows, self._ring, self._spent, self.drifts)

    def _refill(self, row: int) -> None:
        span = math.log(self.law[1] / self.law[0])
        generators.draw_drifts(self._rngs[row], self._hidden[row], self._settings, span, self._ring[row])


class _Clouds(Loader):
    """Compiled code follows each row's generator, and leaps over the jobs that an episode never reaches.

    Once in 2^32 jobs numpy draws a size again. From there on the episodes are others than the single environment's.
    """

    def __init__(self, source: CloudJobs, rows: int) -> None:
        self._source, self.law, self.theta = source, duration_law(source), float(source.theta)
        self.clouds = np.zeros(rows, generators.CLOUD)
        self._leaps = np.array([generators.leap(source.items // 2), generators.leap(source.items)])

    def seed(self, row: int, rng: np.random.Generator) -> None:
        state = rng.bit_generator.state["state"]
        self.clouds["next"][row], self.clouds["increment"][row] = (
            divmod(state["state"], 2**64),
            divmod(state["inc"], 2**64),
        )
        rng.bit_generator.advance(2**100)  # type: ignore[attr-defined]  # Another source must not draw the same numbers.

    def load(self, episodes: Records, rows: Ints) -> None:
        lanes.load_cloudy(episodes, rows, self.clouds, self._leaps, self._source.items)

    def instance(self, episodes: Records, row: int) -> Instance:
        bits = np.random.PCG64()
        first, increment = (
            int(high) << 64 | int(low) for high, low in self.clouds[["first", "increment"]][row].tolist()
        )
        bits.state = {**bits.state, "state": {"state": first, "inc": increment}}
        return self._source.sample(np.random.Generator(bits))


def loader_for(source: Source, rows: int) -> Loader | None:
    """A subclass may sample in its own way, so only the exact types have one."""
    if type(source) is CloudJobs:  # An odd count leaves half a word for the next episode.
        return None if source.items % 2 else _Clouds(source, rows)
    if type(source) is NonDecreasing:
        return _Climbs(source, rows) if source.bounds[0] < source.bounds[1] else None
    kinds: dict[type, type] = {PowerLaw: _PowerLaws, Traces: _Traces, Drifting: _Drifts}
    return kinds[type(source)](source, rows) if type(source) in kinds else None
