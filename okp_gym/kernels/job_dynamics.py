"""One step of an episode whose jobs leave, for the environments and for whatever steps a policy.

As in `dynamics`, an episode is lane `i` of the record `lanes`.
"""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Masks, Record, Records
from okp_gym.kernels.draws import random_bits
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.lanes import LANES, lanes_of, run_length
from okp_gym.kernels.rules import (
    COMMITTED,
    JOB_COLUMNS,
    STAY,
    UNCONTESTED,
    Scale,
    density_levels,
    fits,
    observe,
    to_ticks,
    utilization,
)
from okp_gym.kernels.stays import STRIDE, book, committed, departure, fetch_soonest, release, soonest, stay_level

# The columns of a table of jobs.
TABLE_COLUMNS = 5
JOB_VALUE, JOB_SHARE, JOB_LEVEL, JOB_ARRIVAL, JOB_DURATION = range(TABLE_COLUMNS)
# An episode's jobs lie in the table that all rows share or in the row's own, or are drawn from its key.
SHARED, OWN, DRAWN = range(3)
QUANTILES = 1024
GAPS, DURATIONS, SIZES = range(3)

# `value` is what has been packed, and `total` sums the durations seen. From `worth` on, the job on offer is described.
JOB_EPISODES = lanes_of(
    "used position count offset key running ticks", "value reward_unit total worth share level now end duration", "kind"
)

JobLaw = tuple[Floats, float]
"""Equally likely gaps between arrivals, durations and weights, a row of each; and θ."""
JobTables = tuple[Floats, Floats, JobLaw, Scale]
"""The shared table, the rows' own tables, the law of drawn jobs, and the scale of levels."""


@rule
def _drawn(key: int, position: int, law: JobLaw) -> tuple[float, float, float, float]:
    """The value, the weight, the time since the job before, and the duration."""
    (tables, theta), bits, last = law, random_bits(key, position), np.uint64(QUANTILES - 1)
    gap, duration = tables[GAPS, bits & last], tables[DURATIONS, bits >> np.uint64(10) & last]
    weight = tables[SIZES, bits >> np.uint64(20) & last]
    density = 1.0 + (theta - 1.0) * (np.int64(bits >> np.uint64(30)) * 2.0**-34)
    return density * weight * duration, weight, gap, duration


@kernel
def drawn_jobs(key: int, count: int, law: JobLaw) -> Floats:
    """Rows of values, weights, arrivals and durations."""
    jobs, now = np.empty((4, count)), 0.0
    for j in range(count):
        jobs[0, j], jobs[1, j], gap, jobs[3, j] = _drawn(key, j, law)
        now += gap
        jobs[2, j] = now
    return jobs


@kernel
def drawn_span(key: int, count: int, law: JobLaw) -> float:
    """From the first arrival to the last departure."""
    now = last = 0.0
    for j in range(count):
        _, _, gap, duration = _drawn(key, j, law)
        now += gap
        last = max(last, now + duration)
    return last - _drawn(key, 0, law)[2]


@kernel
def begin(episodes: Records, row: int, kind: int, count: int, offset: int, key: int, reward_unit: float) -> None:
    """Ready an episode. It begins one step early, with nothing on offer, so its first step only shows a job."""
    lanes, i = episodes[row // LANES], row % LANES
    lanes.kind[i], lanes.count[i], lanes.offset[i], lanes.key[i] = kind, count, offset, key
    lanes.used[i], lanes.position[i], lanes.running[i], lanes.reward_unit[i] = 0, -1, STRIDE, reward_unit
    lanes.value[i] = lanes.total[i] = lanes.now[i] = lanes.worth[i] = 0.0
    lanes.ticks[i] = UNCONTESTED


@rule
def _has_ended(lanes: Record, i: np.uint64) -> bool:
    return bool(lanes.position[i] == lanes.count[i])


@rule
def settle(lanes: Record, i: np.uint64, accept: bool) -> tuple[float, bool, bool]:
    """Apply an action. Returns the value gained, whether to `take` the job, and whether it was wanted without room."""
    room, contested, worth = fits(lanes.used[i], lanes.ticks[i]), lanes.ticks[i] != UNCONTESTED, lanes.worth[i]
    gain = worth if (accept & room) | (not contested) else 0.0
    lanes.value[i] += gain
    lanes.position[i] = min(lanes.position[i] + 1, lanes.count[i])
    return gain, accept & room, accept & contested & (not room)


@rule
def take(lanes: Record, i: np.uint64, running: Floats) -> None:
    book(running, lanes.running[i], lanes.end[i], lanes.share[i])
    lanes.used[i] += lanes.ticks[i]
    lanes.running[i] += 1


@rule
def offer(lanes: Record, i: np.uint64, worth: float, share: float, level: float, now: float, duration: float) -> None:
    """Put a job on offer. After the end there is none, and the clock stands still."""
    ended, before = _has_ended(lanes, i), lanes.now[i]
    worth, share, level = 0.0 if ended else worth, 0.0 if ended else share, 0.0 if ended else level
    now, duration = before if ended else now, 0.0 if ended else duration
    lanes.worth[i], lanes.share[i], lanes.level[i], lanes.ticks[i] = worth, share, level, to_ticks(share)
    lanes.now[i], lanes.duration[i], lanes.end[i] = now, duration, departure(now, duration)
    lanes.total[i] += duration


@rule
def let_go(lanes: Record, i: np.uint64, running: Floats) -> None:
    """Take back the room of the jobs that have left by now."""
    lanes.running[i], freed = release(running, lanes.running[i], lanes.now[i])
    lanes.used[i] -= freed


@rule
def stay_of(lanes: Record, i: np.uint64) -> float:
    return stay_level(lanes.duration[i], lanes.total[i], float(index(lanes.position[i] + 1)))


@rule
def committed_of(lanes: Record, i: np.uint64, running: Floats) -> float:
    return committed(running, lanes.running[i], utilization(lanes.used[i]), lanes.now[i], lanes.end[i])


@rule
def _show(episodes: Records, row: int, size: int, running: Floats, obs: Floats, scratch: Floats) -> None:
    """Write the observations of `size` rows from `row` on. Meanwhile, fetch the running jobs of the next record."""
    lanes, coming = episodes[row // LANES], episodes[min(row // LANES + 1, len(episodes) - 1)]
    first, progress, stays = row % LANES, scratch[0], scratch[1]
    for j in range(size):
        i = index(first + j)
        progress[j], stays[j] = float(index(lanes.position[i])) / float(index(lanes.count[i])), stay_of(lanes, i)
    for j in range(size):
        i = index(first + j)
        fetch_soonest(running, j + LANES, coming.running[i])
        observe(obs, j, lanes.level[i], lanes.share[i], lanes.used[i], progress[j])
        obs[j, STAY], obs[j, COMMITTED] = stays[j], 0.0 if _has_ended(lanes, i) else committed_of(lanes, i, running[j])


@kernel
def step_jobs(
    episodes: Records, running: Floats, rows: Ints, actions: Ints, tables: JobTables
) -> tuple[Floats, Floats, Bools, Bools, Masks, Floats, int]:
    """As `dynamics.step_many`, and last the highest count of `running`. An episode that has ended stays so."""
    count, most, at = len(rows), 0, 0
    obs, masks = np.empty((count, JOB_COLUMNS)), np.ones((count, 2), np.int8)
    rewards, values = np.empty(count), np.empty(count)
    ended, did_not_fit = np.empty(count, np.bool_), np.empty(count, np.bool_)
    queue, scratch = np.empty(LANES, np.int64), np.empty((5, LANES))
    while at < count:
        row, size = rows[at], run_length(rows, at)
        lanes, first, own = episodes[row // LANES], row % LANES, running[row:]
        _settle_all(lanes, first, size, own, actions[at:], rewards[at:], did_not_fit[at:], queue)
        _offer_all(lanes, row, size, tables, scratch)
        _let_all_go(lanes, first, size, own, queue)
        _show(episodes, row, size, own, obs[at:], scratch)
        for j in range(size):
            i, to = index(first + j), index(at + j)
            masks[to, 1] = fits(lanes.used[i], lanes.ticks[i])
            ended[to], values[to], most = _has_ended(lanes, i), lanes.value[i], max(most, lanes.running[i])
        at += size
    return obs, rewards, ended, did_not_fit, masks, values, most


@rule
def _settle_all(
    lanes: Record,
    first: int,
    size: int,
    running: Floats,
    actions: Ints,
    rewards: Floats,
    did_not_fit: Bools,
    queue: Ints,
) -> None:
    """No branch predictor could guess which rows take their job, so those are first queued without a branch."""
    queued = 0
    for j in range(size):
        gain, queue[j], did_not_fit[j] = settle(lanes, index(first + j), actions[j] == 1)
        rewards[j] = gain / lanes.reward_unit[index(first + j)]
    for j in range(size):
        taken, queue[index(queued)] = queue[j], j
        queued += taken
    for j in queue[:queued]:
        take(lanes, index(first + j), running[index(j)])


@rule
def _offer_all(lanes: Record, row: int, size: int, tables: JobTables, jobs: Floats) -> None:
    (shared, own, law, scale), first, drawn = tables, row % LANES, 0
    worths, shares, levels, times, durations = (
        jobs[JOB_VALUE],
        jobs[JOB_SHARE],
        jobs[JOB_LEVEL],
        jobs[JOB_ARRIVAL],
        jobs[JOB_DURATION],
    )
    for j in range(size):
        drawn += lanes.kind[index(first + j)] == DRAWN
    if drawn:
        for j in range(size):
            i = index(first + j)
            worths[j], shares[j], gap, durations[j] = _drawn(lanes.key[i], lanes.position[i], law)
            times[j] = lanes.now[i] + gap
        for j in range(size):
            levels[j] = worths[j] / durations[j] / shares[j]
        density_levels(levels, size, scale)
    for j in range(size if drawn < size else 0):
        i = index(first + j)
        if lanes.kind[i] != DRAWN and not _has_ended(lanes, i):
            table = shared if lanes.kind[i] == SHARED else own[index(row + j)]
            for column in range(TABLE_COLUMNS):
                jobs[column, j] = table[index(lanes.offset[i] + lanes.position[i]), column]
    for j in range(size):
        offer(lanes, index(first + j), worths[j], shares[j], levels[j], times[j], durations[j])


@rule
def _let_all_go(lanes: Record, first: int, size: int, running: Floats, queue: Ints) -> None:
    queued = 0
    for j in range(size):
        i, queue[index(queued)] = index(first + j), j
        queued += (soonest(running[j], lanes.running[i]) <= lanes.now[i]) & (not _has_ended(lanes, i))
    for j in queue[:queued]:
        let_go(lanes, index(first + j), running[index(j)])
