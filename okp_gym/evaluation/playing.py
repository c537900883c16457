"""One policy playing one batch of episodes."""

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.job_feed import Cluster
from okp_gym.evaluation.measuring import JobsPlay, Play
from okp_gym.kernels import job_rollout, rollout
from okp_gym.policies.player import Player, Posting
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.batch import Batch

_MOST_ITEMS = 2_000_000


def mean_values(
    player: Player,
    batch: Batch,
    plays: int,
    rng: np.random.Generator,
    reveal_horizon: bool = True,
    deterministic: bool = True,
) -> tuple[Floats, Bools]:
    """Each episode's mean value over unrelated plays, and which items one of those plays packed."""
    values, together = np.zeros(len(batch)), max(min(_MOST_ITEMS // len(batch.values), plays), 1)
    for done in range(0, plays, together):
        copies = min(together, plays - done)
        many = batch if copies == 1 else Batch([*batch.instances] * copies, batch.bounds, clip=True)
        game = play(
            player.for_episodes(Briefing.for_trials(many.instances, int(rng.integers(2**31)))),
            many,
            reveal_horizon,
            deterministic,
        )
        values += game.values.reshape(copies, -1).sum(axis=0)
    return values / plays, game.packed[: len(batch.values)]


def play(player: Player, batch: Batch, reveal_horizon: bool = True, deterministic: bool = True) -> Play:
    """Play a policy that has been briefed for this batch. Its decisions are those that stepping would give."""
    posting = player.posting(len(batch))
    if batch.departures:
        if posting and posting.curve:
            packed = job_rollout.along_curve(batch.jobs, batch.starts, batch.leaves, (*posting.curve,), batch.scale)
            return JobsPlay(batch, packed, batch.cursors())
        with player.seeded():
            return JobsPlay(batch, _jobs_by_steps(player, batch, reveal_horizon, deterministic), batch.cursors())
    game = Play(batch, np.zeros(len(batch.values), bool), batch.cursors())
    if posting is not None:
        _by_prices(posting, game)
    else:
        with player.seeded():
            _by_steps(player, game, reveal_horizon, deterministic)
    return game


def _by_prices(posting: Posting, game: Play) -> None:
    """A price moves only when an item is packed, so Python is asked once an acceptance, for all episodes."""
    batch, (prices, curve, shield) = game.batch, posting
    arrays = game.cursors, batch.items, game.packed
    if curve is not None:
        rollout.along_curve(*arrays, (*curve,), batch.scale)  # Numba takes a plain tuple much faster.
        return
    z, still_open = np.zeros(len(batch)), len(batch)
    while still_open:
        if len(posted := prices(z)) != len(z):
            raise ValueError(f"a posting must give one price for each of the {len(z)} episodes, not {len(posted)}")
        if shield is None:
            z, still_open = rollout.until_packed(*arrays, posted, batch.scale)
        else:
            z, still_open = shield.until_packed(*arrays, posted)


def _by_steps(player: Player, game: Play, reveal_horizon: bool, deterministic: bool) -> None:
    """Finished episodes keep their rows, since a policy's state is laid out by row."""
    batch, state = game.batch, None
    starting, going_on = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    while True:
        obs, still_open = rollout.offer(game.cursors, batch.levels, batch.shares, batch.starts, reveal_horizon)
        if not still_open:
            return
        actions, state = player.predict(obs, state, starting, deterministic)
        rollout.apply_actions(game.cursors, batch.shares, batch.values, game.packed, actions)
        starting = going_on


def _jobs_by_steps(player: Player, batch: Batch, reveal_horizon: bool, deterministic: bool) -> Bools:
    rows, room, columns = np.arange(len(batch)), np.zeros(len(batch), np.int8), player.job_columns
    cluster, counts = Cluster(len(batch), batch.bounds, True, batch), np.diff(batch.starts)
    for row, instance in enumerate(batch.instances):
        cluster.start(row, instance, int(batch.starts[row]))
    packed, actions, state = np.zeros(len(batch.values), bool), np.zeros(len(batch), np.int64), None
    starting, going_on = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    for position in range(counts.max()):
        obs = np.ascontiguousarray(cluster.step(rows, actions, reveal_horizon, room)[0][:, :columns])
        actions, state = player.predict(obs, state, going_on if position else starting, deterministic)
        packed[batch.starts[(actions & room).nonzero()[0]] + position] = True
    return packed
