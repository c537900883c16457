"""Comparing policies on common episodes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.evaluation.measuring import JobsPlay, Play
from okp_gym.evaluation.playing import mean_values, play
from okp_gym.evaluation.policy_results import Claims, PolicyResults
from okp_gym.evaluation.results import Results
from okp_gym.kernels.stays import JOB_COLUMNS
from okp_gym.policies.player import Player, PolicyLike
from okp_gym.policies.prediction import HISTORY, Briefing
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance, breaks_weight, weighs_more
from okp_gym.problem.window import Window
from okp_gym.readers.described import SourceLike, source_from
from okp_gym.sources.protocol import Source, bounds_of, clips, episodes_of, has_departures, notes_of
from okp_gym.sources.traces import Picks, Traces, batch_of

DEFAULT_EPISODES, DEFAULT_JOB_EPISODES = 1000, 100
_BATCH_EPISODES, _BATCH_ITEMS = 2048, 2_000_000
_PLAYS_IN_ALL, _FEWEST_PLAYS = 2048, 64
_WHOLE_KNAPSACK = Window(0.0, 1.0)


def evaluate(
    policies: Mapping[str, PolicyLike],
    source: SourceLike,
    episodes: int | None = None,
    seed: int = 0,
    *,
    alpha: float | None = None,
    start: float = 0.0,
    history: Sequence[Instance] = (),
    reveal_horizon: bool = True,
    deterministic: bool = True,
    clip: bool = False,
    time_limit: float | None = None,
    acceptance_maps: bool = False,
    on_progress: Callable[[float], None] | None = None,
) -> Results:
    """Play every policy on the same episodes, and hold each against the optimum.

    Traces are played once each, in order, or round and round for `episodes`. A generator gives `episodes`
    draws (1,000 by default, or 100 of jobs that leave): those that an environment meets after `reset(seed=seed)`.

    A policy may also be a function or a torch module. `deterministic` goes to `predict`, and `seed` fixes its draws.
    A policy whose guarantee is `in_expectation` gets its ratios as OPT/E[ALG].
    Jobs that leave have no guarantees, and their optimum is mostly an upper bound.
    An item outside the bounds, or heavier than a shield's `max_weight`, is an error; with `clip` it voids guarantees.

    Violations are counted in [start, start + alpha] if `alpha` is given. Otherwise each policy is held to its
    own `fair_window`, or to the whole knapsack if it has none. `history` is what predictors are told
    came before. `time_limit` is the solver's, in seconds an instance. `acceptance_maps` records what
    `plot_acceptance`, `plot_timing` and `plot_utilization` draw.
    `on_progress` gets the share done.

    >>> from baselines import ConstantPrice
    >>> source = Traces([Instance([1, 9], [1, 1])])
    >>> evaluate({"greedy": ConstantPrice(source.bounds, 1)}, source)["greedy"].ratios
    array([9.])
    """
    source = source_from(source)
    bounds = bounds_of(source)
    if not isinstance(policies, Mapping) or not policies:
        raise ValueError('policies must map names to policies, such as {"ZCL": ZCL(source.bounds)}')
    players = {name: Player.unwrapped(policy, bounds, f"policy {name!r}", None) for name, policy in policies.items()}
    if episodes is None:
        drawn = DEFAULT_JOB_EPISODES if has_departures(source) else DEFAULT_EPISODES
        episodes = len(source) if isinstance(source, Traces) else drawn
    episodes, seed = checks.whole("episodes", episodes), checks.whole("seed", seed, 0)
    common = Window.if_given(alpha, start)

    tallies = {name: _Tally() for name in policies}
    names: list[str] = []
    earlier = tuple(history)[-HISTORY:]
    optima, largest, clipped, departures = [], 0.0, 0, False
    clip = clip or clips(source)
    for batch in _batches(source, bounds, episodes, seed, clip):
        briefing = Briefing(len(batch), batch.instances, earlier, seed=seed, first=len(names), clip=clip)
        departures |= batch.departures
        for name, player in players.items():
            Player.unwrapped(player, bounds, f"policy {name!r}", batch.departures)
            if (limit := player.max_weight) is not None and weighs_more(batch.largest_share, limit):
                tallies[name].outweighed += sum(breaks_weight(one, limit, clip, repr(name)) for one in batch.instances)
        optima.append(batch.optima(time_limit))
        for done, (name, player) in enumerate(players.items(), 1):
            briefed = player.for_episodes(briefing)
            tallies[name].add(
                play(briefed, batch, reveal_horizon, deterministic), briefed.fair_window, common, acceptance_maps
            )
            if player.in_expectation:
                tallies[name].expected.append(
                    _expected_values(player, batch, episodes, seed, reveal_horizon, deterministic)
                )
            if on_progress:
                on_progress((len(names) + len(batch) * done / len(policies)) / episodes)
        names += batch.names
        earlier = (*earlier, *batch.instances[-HISTORY:])[-HISTORY:]
        largest, clipped = max(largest, batch.largest_share), clipped + batch.clipped

    optimum, optimal = map(np.concatenate, zip(*optima, strict=True))
    played = {
        str(name): tally.results(players[name], optimum, largest, void=clipped > 0 or departures)
        for name, tally in tallies.items()
    }
    unproven = int((~optimal).sum())
    caveats = _job_caveats(players, clipped, unproven) if departures else _caveats(bounds, largest, clipped, unproven)
    notes = [*notes_of(source), *caveats]
    notes += [
        f"The guarantee of {name} is void: {tally.outweighed} episode(s) hold an item heavier than its max_weight."
        for name, tally in tallies.items()
        if tally.outweighed
    ]
    if blind := [str(name) for name, player in players.items() if player.needs_horizon and not reveal_horizon]:
        notes.append(f"The horizon was hidden, although {', '.join(blind)} count(s) on it.")
    return Results(played, optimum, optimal, names, bounds, largest, common, notes, departures)


def _batches(source: Source, bounds: Bounds, episodes: int, seed: int, clip: bool) -> Iterator[Batch]:
    if isinstance(source, Traces) and not source.shuffle and episodes == len(source):
        yield batch_of(source)
        return
    rng = np.random.default_rng(seed)
    stream = Picks(source, rng, in_order=True) if isinstance(source, Traces) else episodes_of(source, rng)
    instances: list[Instance] = []
    items = 0
    for left in reversed(range(episodes)):
        instances.append(next(stream))
        items += len(instances[-1])
        if not left or len(instances) == _BATCH_EPISODES or items >= _BATCH_ITEMS:
            yield Batch(instances, bounds, clip)
            instances, items = [], 0


def _expected_values(
    player: Player, batch: Batch, episodes: int, seed: int, reveal_horizon: bool, deterministic: bool
) -> Floats:
    """Exactly where the policy can say. Otherwise from many plays: the more, the fewer episodes there are."""
    if not batch.departures and player.mean_value(batch.instances[0]) is not None:
        return np.array([player.mean_value(instance) for instance in batch.instances])
    plays = max(_PLAYS_IN_ALL // episodes, _FEWEST_PLAYS)
    return mean_values(player, batch, plays, np.random.default_rng([seed, 2]), reveal_horizon, deterministic)[0]


@dataclass
class _Tally:
    """One policy's results, batch by batch."""

    values: list[Floats] = field(default_factory=list)
    violations: list[Ints] = field(default_factory=list)
    unfairness: list[Floats] = field(default_factory=list)
    expected: list[Floats] = field(default_factory=list)
    window_sums: Floats | None = None
    acceptance: Floats | None = None
    timing: Floats | None = None
    usage: Floats | None = None
    outweighed: int = 0

    def add(self, game: Play, own: Window | None, common: Window | None, acceptance_map: bool) -> None:
        self.values.append(game.values)
        self.violations.append(game.violations(common or own or _WHOLE_KNAPSACK))
        self.unfairness.append(game.unfairness())
        if own:
            sums = np.array([e.sum() if isinstance(e, np.ndarray) else e * len(game.batch) for e in own])
            self.window_sums = sums if self.window_sums is None else self.window_sums + sums
        if acceptance_map:
            acceptance, timing = game.acceptance()
            self.acceptance = acceptance + (0 if self.acceptance is None else self.acceptance)
            self.timing = timing + (0 if self.timing is None else self.timing)
            if isinstance(game, JobsPlay):
                self.usage = game.usage() + (0 if self.usage is None else self.usage)

    def results(self, player: Player, optimum: Floats, largest: float, void: bool) -> PolicyResults:
        void = void or self.outweighed > 0
        claims = Claims(
            competitive_ratio=None if void else player.competitive_ratio,
            finite_weight_ratio=None if void else player.finite_weight_ratio(largest),
            window=None if self.window_sums is None else Window(*(self.window_sums / len(optimum)).tolist()),
            in_expectation=player.in_expectation,
            oracle=player.is_oracle,
            about=player.about,
            role=player.role,
        )
        values, violations = np.concatenate(self.values), np.concatenate(self.violations)
        unfairness = np.concatenate(self.unfairness)
        expected = np.concatenate(self.expected) if self.expected else None
        usage = None if self.usage is None else self.usage / len(optimum)
        measures = self.acceptance, unfairness, self.timing, expected
        return PolicyResults(values, optimum, violations, claims, *measures, utilization=usage)


def _caveats(bounds: Bounds, largest: float, clipped: int, unproven: int) -> Iterator[str]:
    if clipped:
        yield f"Guarantees are void: {clipped} episode(s) hold items outside the bounds {bounds}, which were clipped."
    if largest > 0.05 + 1e-9:
        yield (
            f"An item weighs {largest:.1%} of the capacity, too much for the small-item theorems. "
            "Only the bounds for finite weights apply."
        )
    if unproven:
        yield (
            f"The optimum of {unproven} episode(s) was not proven within the solver's limits. "
            "An upper bound stands in for it, so those ratios may be too high."
        )


def _job_caveats(players: Mapping[str, Player], clipped: int, unproven: int) -> Iterator[str]:
    if clipped:
        yield f"{clipped} episode(s) hold jobs outside the bounds, which were clipped."
    if unproven:
        yield (
            f"In {unproven} episode(s) the ratios are against an upper bound on the optimum, in which jobs may be "
            "split. The true ratios are no higher."
        )
    if blind := [str(name) for name, player in players.items() if player.job_columns < JOB_COLUMNS]:
        yield f"{', '.join(blind)} take(s) only the first four numbers of an observation, and so saw no durations."
