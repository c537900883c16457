"""The state of any number of episodes whose jobs leave, and how each comes by its next."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from okp_gym.arrays import Ints, read_only
from okp_gym.kernels import job_dynamics
from okp_gym.kernels.draws import draw_key
from okp_gym.kernels.dynamics import Stepped
from okp_gym.kernels.job_dynamics import DRAWN, JOB_EPISODES, OWN, SHARED, TABLE_COLUMNS, begin
from okp_gym.kernels.lanes import blank_episodes
from okp_gym.kernels.stays import STRIDE, none_running
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, scale_of
from okp_gym.problem.instance import Instance, departs, span
from okp_gym.sources.cluster import ClusterJobs, drawn_episode, job_law
from okp_gym.sources.protocol import Source, episodes_of
from okp_gym.sources.traces import Traces, batch_of

_FIRST_SLOTS = 13


def wrong_id(has_departures: bool) -> ValueError:
    if has_departures:
        return ValueError("these jobs have durations, which OnlineKnapsack-v0 ignores: use OnlineKnapsackDepartures-v0")
    return ValueError("these items have no arrivals and durations: use OnlineKnapsack-v0")


class Cluster:
    """Episodes under way, one a row. Those of the `shared` batch are read where they lie, and any other is copied."""

    def __init__(self, rows: int, bounds: Bounds, clip: bool, shared: Batch | None = None) -> None:
        self.episodes = blank_episodes(rows, JOB_EPISODES)
        self._running = none_running(rows, _FIRST_SLOTS)
        self.episodes["running"] = STRIDE
        self._bounds = bounds
        self._clip = clip
        self._scale = scale_of(bounds)
        self._shared = shared
        self._own = np.empty((rows, 0, TABLE_COLUMNS))
        self._table = read_only(np.empty((0, TABLE_COLUMNS))) if shared is None else shared.jobs
        self._law = np.empty((3, 0)), 1.0

    def start(self, row: int, instance: Instance, offset: int | None = None) -> None:
        """Ready an episode, which is in the shared batch if it has an `offset`. Its first step shows its first job."""
        if offset is None:
            self._copy(row, instance)
        unit = self._bounds.high * instance.capacity * span(instance)
        begin(self.episodes, row, OWN if offset is None else SHARED, len(instance), offset or 0, 0, unit)

    def step(self, rows: Ints, actions: Ints) -> Stepped:
        """Observations show the exact progress. A row that has just started ignores its action."""
        tables = (self._table, self._own, self._law, self._scale)
        outputs: list[Any]
        *outputs, most_running = job_dynamics.step_jobs(self.episodes, self._running, rows, actions, tables)
        if most_running == self._running.shape[2]:
            self._running = np.pad(self._running, ((0, 0), (0, 0), (0, most_running // 4)))
        return Stepped(*outputs)

    def stay(self, row: int) -> tuple[float, float]:
        """The arrival and the departure of the job on offer."""
        return float(self.episodes["now"].flat[row]), float(self.episodes["end"].flat[row])

    def _copy(self, row: int, instance: Instance) -> None:
        if not departs(instance):
            raise wrong_id(False)
        table = Batch([instance], self._bounds, self._clip).jobs
        more = len(table) - self._own.shape[1]
        if more > 0:
            self._own = np.pad(self._own, ((0, 0), (0, more + self._own.shape[1] // 4), (0, 0)))
        self._own[row, : len(table)] = table


class JobFeed(Cluster):
    """What `Feed` is to items that stay. The generator's jobs are drawn as they are needed."""

    def __init__(self, source: Source, bounds: Bounds, clip: bool, rows: int) -> None:
        super().__init__(rows, bounds, clip, batch_of(source) if type(source) is Traces else None)
        self._source = source
        self._generator = source if type(source) is ClusterJobs else None
        if self._generator:
            self._law = job_law(self._generator)
        shared = self._shared
        self._offsets = dict(zip(shared.instances, shared.starts.tolist(), strict=False)) if shared else {}
        self._rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, Iterator[Instance]] = {}
        self._held: dict[int, Instance] = {}

    def seed(self, row: int, seed: int | np.random.Generator) -> None:
        rng = self._rngs[row] = np.random.default_rng(seed)
        self._streams[row] = episodes_of(self._source, rng)

    def load(self, rows: Ints, instance: Instance | None = None) -> None:
        for row in rows.tolist():
            if instance is None and self._generator:
                key = draw_key(self._rngs[row])
                count = self._generator.items
                unit = self._bounds.high * job_dynamics.drawn_span(key, count, self._law)
                begin(self.episodes, row, DRAWN, count, 0, key, unit)
            else:
                held = next(self._streams[row]) if instance is None else instance
                self.start(row, held, self._offsets.get(held))
                self._held[row] = held

    def instance(self, row: int) -> Instance:
        if self._generator and self.episodes["kind"].flat[row] == DRAWN:
            return drawn_episode(self._generator, int(self.episodes["key"].flat[row]))
        return self._held[row]

    def may_outweigh(self, rows: Ints, max_weight: float) -> Ints:
        return rows

    def continued_by(self, source: Source, clip: bool) -> "JobFeed":
        feed = JobFeed(source, self._bounds, True, len(self._running))
        feed.episodes[:] = self.episodes
        feed.episodes["kind"] = OWN
        feed.episodes["offset"] = 0
        feed._running = self._running
        for row, rng in self._rngs.items():
            feed.seed(row, rng)
            feed._held[row] = self.instance(row)
            feed._copy(row, feed._held[row])
        feed._clip = clip
        return feed
