"""One policy playing one batch of episodes."""

import logging
from functools import lru_cache

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.envs.feeds.bookings import Schedule
from okp_gym.envs.interface import Offers
from okp_gym.evaluation.calendar_policy import CalendarPolicy
from okp_gym.evaluation.measuring import CalendarPlay, Play
from okp_gym.kernels.columns import PROGRESS, UTILIZATION
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack import rollout
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import EpisodeInfo
from okp_gym.policies.protocol import PriceFunction
from okp_gym.problem.batch import Batch
from okp_gym.problem.hindsight.priced_play import curve_pricing, priced
from okp_gym.problem.progress import HIDDEN

_MOST_ITEMS = 2_000_000
_SLOW_IN_TURN = 100_000  # Items, which take a few seconds.


def mean_values(
    adapted: AdaptedPolicy, batch: Batch, plays: int, rng: np.random.Generator, deterministic: bool = True
) -> tuple[Floats, Bools]:
    """Each episode's mean value over unrelated plays, and which items one of those plays packed."""
    values = np.zeros(len(batch))
    together = max(min(_MOST_ITEMS // len(batch.values), plays), 1)
    for done in range(0, plays, together):
        copies = min(together, plays - done)
        many = batch if copies == 1 else Batch([*batch.instances] * copies, batch.bounds, clip=True)
        briefing = EpisodeInfo.for_trials(many.instances, int(rng.integers(2**31)))
        game = play(adapted.for_episodes(briefing), many, deterministic)
        values += game.values.reshape(copies, -1).sum(axis=0)
    return values / plays, game.packed[: len(batch.values)]


def play(adapted: AdaptedPolicy, batch: Batch, deterministic: bool = True) -> Play:
    """Play a policy that has been briefed for this batch. Its decisions are those that stepping would give."""
    posting = adapted.adviser.posting(len(batch))
    if posting is not None and posting.curve is not None:
        if adapted.booking_terms is None:
            return _along_curve(posting.curve, batch)
        return CalendarPlay.of(batch, adapted.booking_terms.play(batch, curve_pricing(posting.curve), HIDDEN))
    if posting is not None and not _needs_calendar(adapted, batch):
        return _by_prices(posting, batch)
    if len(batch) == 1 or adapted.memoryless:
        return _side_by_side(adapted, batch, deterministic)
    return _in_turn(adapted, batch, deterministic)


def accepting_all(batch: Batch) -> Play:
    return _along_curve(Curve(low=0.0, high=0.0, flat=1.0, rate=0.0), batch)


def _needs_calendar(adapted: AdaptedPolicy, batch: Batch) -> bool:
    return adapted.needs_calendar or not batch.shape.is_one_knapsack


def _along_curve(curve: Curve, batch: Batch) -> Play:
    if not batch.shape.is_one_knapsack:
        return CalendarPlay.of(batch, priced(batch, curve_pricing(curve)))
    game = Play.unplayed(batch)
    plain = (*curve,)  # Numba takes a plain tuple much faster than a named one.
    rollout.along_curve(game.cursors, batch.items, game.packed, plain, batch.scale)
    return game


def _in_turn(adapted: AdaptedPolicy, batch: Batch, deterministic: bool) -> Play:
    """Play one episode after another, as a user's own loop plays them."""
    own = adapted.innermost.policy
    if len(batch.values) > _SLOW_IN_TURN and not hasattr(own, "memoryless"):
        _say_how_to_batch(getattr(own, "__name__", type(own).__name__), id(own))
    game = (CalendarPlay if _needs_calendar(adapted, batch) else Play).unplayed(batch)
    for row in range(len(batch)):
        episode = Batch([batch.instances[row]], batch.bounds, clip=True)
        alone = _side_by_side(adapted.alone(row), episode, deterministic)
        game.take_over(row, alone)
    return game


@lru_cache(maxsize=1)
def _say_how_to_batch(name: str, identity: int) -> None:
    """Log how to make a policy play faster: once for a policy, however many batches it plays."""
    logging.getLogger("okp_gym").warning(
        "%s is played one episode after another, since it may remember things between calls. If it keeps nothing but "
        "the state that predict returns, set its memoryless = True, which is about twenty times faster.",
        name,
    )


def _side_by_side(adapted: AdaptedPolicy, batch: Batch, deterministic: bool) -> Play:
    progress = batch.progress(adapted.told(batch.has_clock))
    with adapted.seeded():
        if _needs_calendar(adapted, batch):
            return _on_calendar_by_steps(adapted, batch, progress, deterministic)
        return _by_steps(adapted, batch, progress, deterministic)


def _by_prices(posting: PriceFunction, batch: Batch) -> Play:
    """Play a policy that posts a price for each utilization.

    A price moves only when an item is packed, so Python is asked once an acceptance, for all episodes.
    """
    game = Play.unplayed(batch)
    utilizations = np.zeros(len(batch))
    still_open = len(batch)
    while still_open:
        prices = posting.prices(utilizations)
        if len(prices) != len(batch):
            raise ValueError(f"a posting must give one price for each of the {len(batch)} episodes, not {len(prices)}")
        if posting.shield is None:
            utilizations, still_open = rollout.until_packed(game.cursors, batch.items, game.packed, prices, batch.scale)
        else:
            utilizations, still_open = posting.shield.until_packed(game.cursors, batch.items, game.packed, prices)
    return game


def _by_steps(adapted: AdaptedPolicy, batch: Batch, progress: Floats, deterministic: bool) -> Play:
    """Play one knapsack by asking the policy about each item, in all episodes at once.

    Finished episodes keep their rows, since a policy's state is laid out by row.
    """
    game = Play.unplayed(batch)
    state = None
    episode_start = np.ones(len(batch), bool)
    while True:
        obs, still_open = rollout.offer(game.cursors, batch.levels, batch.shares, progress)
        if not still_open:
            return game
        actions, state = adapted.predict(obs, state, episode_start, deterministic)
        game.had_state |= state is not None
        rollout.apply_actions(game.cursors, batch.shares, batch.values, game.packed, actions)
        episode_start = np.zeros(len(batch), bool)


def _on_calendar_by_steps(adapted: AdaptedPolicy, batch: Batch, progress: Floats, deterministic: bool) -> Play:
    rows = np.arange(len(batch))
    counts = np.diff(batch.starts)
    policy = CalendarPolicy(adapted, batch.shape, len(batch))
    schedule = Schedule(len(batch), policy.layout, batch.bounds, clip=True, horizon=None, shared=batch)
    for row, instance in enumerate(batch.instances):
        schedule.start(row, instance, int(batch.starts[row]))
    game = CalendarPlay.unplayed(batch)
    accepted = np.zeros(len(batch), bool)
    for position in range(counts.max()):
        stepped = schedule.step(rows, accepted.astype(np.int64))
        on_offer = batch.starts[:-1] + np.minimum(position, counts - 1)
        obs = stepped.observations
        obs[:, PROGRESS] = progress[on_offer]
        fits = stepped.masks[:, 1] == 1
        game.met[on_offer[fits]] = obs[fits, UTILIZATION]
        accepted = policy.decide(policy.show(Offers(obs, fits, schedule.requests)), fits, deterministic)
        game.had_state |= policy.state is not None
        game.packed[on_offer[accepted]] = True
    return game
