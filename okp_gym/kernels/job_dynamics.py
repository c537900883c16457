"""One step of an episode whose jobs leave, for the environments and for whatever steps a policy."""

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Masks, Record, Records
from okp_gym.kernels.draws import random_bits
from okp_gym.kernels.dynamics import ENDED, FRESH, RUNNING
from okp_gym.kernels.jit import index, kernel, rule
from okp_gym.kernels.rules import UNCONTESTED, Scale, density_level, fits, observe, to_ticks, utilization
from okp_gym.kernels.stays import COMMITTED, JOB_COLUMNS, STAY, book, committed, departure, release, stay_level

# The columns of a table of jobs.
VALUE, SHARE, LEVEL, ARRIVAL, DURATION = range(5)
# An episode's jobs lie in the table that all rows share or in the row's own, or are drawn from its key.
SHARED, OWN, DRAWN = range(3)
QUANTILES = 1024
GAPS, DURATIONS, SIZES = range(3)

# `value` is what has been packed, and `worth` to `duration` describe the job on offer. `total` sums the durations seen.
JOB_EPISODE = np.dtype(
    [(name, "i8") for name in ("used", "position", "count", "offset", "key")]
    + [(name, "f8") for name in ("value", "reward_unit", "total", "worth", "share", "level", "now", "end", "duration")]
    + [("running", "i4"), ("kind", "i2"), ("phase", "i2")]
)

JobLaw = tuple[Floats, float]
"""Equally likely gaps between arrivals, durations and weights, a row of each; and θ."""
Supply = tuple[Floats, Floats, JobLaw, Scale]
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


@rule
def settle(episode: Record, running: Floats, accept: bool) -> tuple[float, bool]:
    """Apply an action. Returns the value gained, and whether the job was accepted but did not fit."""
    if episode.phase == FRESH:
        episode.used, episode.position, episode.running, episode.phase = 0, 0, 0, RUNNING
        episode.value = episode.total = episode.now = 0.0
        return 0.0, False
    ticks = to_ticks(episode.share)
    room, contested = fits(episode.used, ticks), ticks != UNCONTESTED
    if accept & room:
        book(running, episode.running, episode.end, episode.share)
        episode.used += ticks
        episode.running += 1
    gain = ((accept & room) | (not contested)) * episode.worth
    episode.value += gain
    episode.position += 1
    if episode.position == episode.count:
        episode.phase = ENDED
    return gain, accept & contested & (not room)


@rule
def read_job(episode: Record, table: Floats, first: int) -> None:
    j = index(first + episode.position)
    episode.worth, episode.share, episode.level = table[j, VALUE], table[j, SHARE], table[j, LEVEL]
    episode.now, episode.duration = table[j, ARRIVAL], table[j, DURATION]


@rule
def arrive(episode: Record, running: Floats) -> None:
    """Move the clock to the job just read."""
    episode.end = departure(episode.now, episode.duration)
    episode.total += episode.duration
    episode.running, freed = release(running, episode.running, episode.now)
    episode.used -= freed


@rule
def stay_of(episode: Record, running: Floats) -> tuple[float, float]:
    """The last two numbers of the observation."""
    return (
        stay_level(episode.duration, episode.total, episode.position + 1),
        committed(running, episode.running, utilization(episode.used), episode.end, episode.duration),
    )


@rule
def _show(episode: Record, running: Floats, horizon: bool, obs: Floats, row: int) -> bool:
    progress = episode.position / episode.count if horizon else 0.0
    if episode.phase == ENDED:
        observe(obs, row, 0.0, 0.0, episode.used, progress)
        obs[row, STAY] = obs[row, COMMITTED] = 0.0
        return False
    observe(obs, row, episode.level, episode.share, episode.used, progress)
    obs[row, STAY], obs[row, COMMITTED] = stay_of(episode, running)
    return fits(episode.used, to_ticks(episode.share))


@kernel
def show_jobs(episodes: Records, running: Floats, horizon: bool) -> Floats:
    obs = np.empty((len(episodes), JOB_COLUMNS))
    for row in range(len(episodes)):
        _show(episodes[row], running[row], horizon, obs, row)
    return obs


@kernel
def step_jobs(
    episodes: Records, running: Floats, rows: Ints, actions: Ints, supply: Supply, horizon: bool, room: Masks
) -> tuple[Floats, Floats, Bools, Bools, Masks, Floats, int]:
    """As `dynamics.step_many`, and last the most jobs running in any row. An episode that has ended stays so."""
    count = len(rows)
    obs, masks = np.empty((count, JOB_COLUMNS)), np.ones((count, 2), np.int8)
    rewards, values = np.zeros(count), np.empty(count)
    ended, did_not_fit = np.empty(count, np.bool_), np.zeros(count, np.bool_)
    _settle_all(episodes, running, rows, actions, rewards, did_not_fit)
    _read_all(episodes, rows, supply, ended, values)
    most = _show_all(episodes, running, rows, horizon, obs, masks, room)
    return obs, rewards, ended, did_not_fit, masks, values, most


@rule
def _settle_all(
    episodes: Records, running: Floats, rows: Ints, actions: Ints, rewards: Floats, did_not_fit: Bools
) -> None:
    for i in range(len(rows)):
        episode = episodes[index(rows[i])]
        if episode.phase != ENDED:
            gain, did_not_fit[i] = settle(episode, running[index(rows[i])], actions[i] == 1)
            rewards[i] = gain / episode.reward_unit


@rule
def _read_all(episodes: Records, rows: Ints, supply: Supply, ended: Bools, values: Floats) -> None:
    shared, own, law, scale = supply
    for i in range(len(rows)):
        episode = episodes[index(rows[i])]
        ended[i], values[i] = episode.phase == ENDED, episode.value
        if ended[i]:
            continue
        if episode.kind == DRAWN:
            episode.worth, episode.share, gap, episode.duration = _drawn(episode.key, episode.position, law)
            episode.now += gap
            episode.level = density_level(episode.worth / episode.duration / episode.share, scale)
        elif episode.kind == SHARED:
            read_job(episode, shared, episode.offset)
        else:
            read_job(episode, own[index(rows[i])], 0)


@rule
def _show_all(
    episodes: Records, running: Floats, rows: Ints, horizon: bool, obs: Floats, masks: Masks, room: Masks
) -> int:
    most = 0
    for i in range(len(rows)):
        row = index(rows[i])
        episode = episodes[row]
        if episode.phase != ENDED:
            arrive(episode, running[row])
        masks[i, 1] = room[row] = _show(episode, running[row], horizon, obs, i)
        most = max(most, episode.running)
    return most
