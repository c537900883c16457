"""The state of any number of episodes on the calendar, and how each comes by its next."""

from collections.abc import Iterator

import numpy as np

from okp_gym.arrays import Ints, Pool, read_only
from okp_gym.kernels.bookings import dynamics
from okp_gym.kernels.bookings.dynamics import AIRLINE, CLUSTER, EPISODE, OWN, SHARED, Origins
from okp_gym.kernels.bookings.occupancy import SHARES, blank_books, with_spare
from okp_gym.kernels.knapsack.dynamics import Stepped
from okp_gym.kernels.sampling.draws import draw_key_from_each
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.quantities import room_and_time
from okp_gym.problem.shapes import Layout
from okp_gym.sources.airline import Airline, alias_tables, drawn_flights, timetable
from okp_gym.sources.cluster import ClusterJobs, drawn_episode, job_law
from okp_gym.sources.protocol import Source, episodes_of
from okp_gym.sources.traces import Traces, batch_of
from okp_gym.upgrades import pickles


class Schedule:
    """Episodes under way, one a row. Those of the `shared` batch are read where they lie, and any other is copied.

    `requests` are those on offer, and change at each step. A `horizon` is the number of requests expected.
    """

    def __init__(
        self, rows: int, layout: Layout, bounds: Bounds, clip: bool, horizon: int | None, shared: Batch | None = None
    ) -> None:
        width = SHARES + layout.resources
        self.episodes = np.zeros(rows, EPISODE)
        self.requests = np.zeros((rows, width))
        self._books = blank_books(rows, layout.resources, layout.names)
        self._layout = layout
        self._bounds = bounds
        self._clip = clip
        self._horizon = horizon
        self._own = Pool(rows, np.empty((0, width)))
        self._origins = Origins(
            shared=read_only(np.empty((0, width))) if shared is None else shared.requests,
            own=self._own.entries,
            job_law=(np.empty((3, 0)), 1.0),
            chances=read_only(np.empty((0, 0, 2))),
            scale=scale_of(bounds),
        )

    def start(self, row: int, instance: Instance, offset: int | None = None) -> None:
        """Ready an episode, which is in the shared batch if it has an `offset`. Its first step shows a request."""
        origin = OWN if offset is None else SHARED
        if offset is None:
            offset = self._copy(row, instance)
        reward_unit = self._bounds.high * room_and_time(instance)
        dynamics.begin(self.episodes, row, origin, len(instance), offset, 0, reward_unit)

    def step(self, rows: Ints, actions: Ints) -> Stepped:
        """Step some rows. One that has just started ignores its action."""
        count = len(rows)
        outputs = Stepped(
            observations=np.empty((count, self._layout.columns)),
            rewards=np.empty(count),
            ended=np.empty(count, bool),
            did_not_fit=np.empty(count, bool),
            masks=np.ones((count, 2), np.int8),
            values=np.empty(count),
        )
        horizon = self._horizon or 0
        state = (self.episodes, self._books, self.requests)
        if dynamics.step(*state, rows, actions, self._origins, horizon, outputs):
            self._books = with_spare(self._books)
        return outputs

    def _copy(self, row: int, instance: Instance) -> int:
        """Copy an episode into the pool, and return where its requests begin."""
        if self._own.put(row, Batch([instance], self._bounds, self._clip).requests):
            moved = self.episodes["origin"] == OWN
            self.episodes["offset"][moved] = self._own.starts[moved]
            self._origins = self._origins._replace(own=self._own.entries)
        return int(self._own.starts[row])

    def __setstate__(self, state: dict[str, object]) -> None:
        pickles.schedule(self, state)
        # Copies come unlocked, and compiled code would take those for another type.
        read_only(self._origins.shared)
        read_only(self._origins.chances)


class BookingFeed(Schedule):
    """What `Feed` is to one knapsack. A built-in generator's requests are drawn as they are needed."""

    def __init__(
        self, source: Source, layout: Layout, bounds: Bounds, clip: bool, horizon: int | None, rows: int
    ) -> None:
        shared = None
        if type(source) is Traces:
            shared = batch_of(source)
        elif type(source) is Airline:
            shared = Batch([timetable(source)], bounds, clip=True)
        super().__init__(rows, layout, bounds, clip, horizon, shared)
        self._source = source
        self._offsets: dict[Instance, int] = {}
        if type(source) is ClusterJobs:
            self._origins = self._origins._replace(job_law=job_law(source))
        elif type(source) is Airline:
            self._origins = self._origins._replace(chances=alias_tables(source))
        elif shared is not None:
            self._offsets = dict(zip(shared.instances, shared.starts.tolist(), strict=False))
        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, Iterator[Instance]] = {}
        self._held: dict[int, Instance] = {}

    def seed(self, row: int, seed: int | np.random.Generator) -> None:
        self._rngs[row] = np.random.default_rng(seed)
        self._streams[row] = episodes_of(self._source, self._rngs[row])

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        source = self._source
        if instance is None and type(source) is ClusterJobs:
            self._load_drawn(rows, CLUSTER, source.items)
        elif instance is None and type(source) is Airline:
            self._load_drawn(rows, AIRLINE, source.periods)
        else:
            for row in rows.tolist():
                held = next(self._streams[row]) if instance is None else instance
                self._layout.check(held)
                self.start(row, held, self._offsets.get(held))
                self._held[row] = held

    def instance(self, row: int) -> Instance:
        source = self._source
        episode = self.episodes[row]
        if episode["origin"] == CLUSTER and isinstance(source, ClusterJobs):
            return drawn_episode(source, int(episode["key"]))
        if episode["origin"] == AIRLINE and isinstance(source, Airline):
            return drawn_flights(source, int(episode["key"]))
        return self._held[row]

    def stored(self, rows: Ints) -> Ints:
        """Return those of the rows whose episodes no built-in generator drew."""
        return rows[np.isin(self.episodes["origin"][rows], (SHARED, OWN))]

    def may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        return rows

    def continued_by(self, source: Source, clip: bool) -> "BookingFeed":
        """Return a feed in which the episodes under way go on, and later ones come from another source."""
        feed = BookingFeed(source, self._layout, self._bounds, True, self._horizon, len(self.episodes))
        feed.episodes[:] = self.episodes
        feed.episodes["origin"] = OWN
        feed.requests = self.requests
        feed._books = self._books
        for row, rng in self._rngs.items():
            instance = self.instance(row)
            feed.seed(row, rng)
            feed.episodes["count"][row] = len(instance)
            feed._held[row] = instance
            feed.episodes["offset"][row] = feed._copy(row, instance)
        feed._clip = clip
        return feed

    def _load_drawn(self, rows: Ints, origin: int, count: int) -> None:
        keys = draw_key_from_each([self._rngs[row] for row in rows.tolist()])
        dynamics.begin_drawn(self.episodes, rows, keys, origin, count, self._origins)
