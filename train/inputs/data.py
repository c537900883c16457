"""The episodes that a command works on, and how training, validation and test are kept apart."""

import hashlib
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from baselines import Pacing, tuned_curve, tuned_pacing, tuned_price
from okp_gym import Bounds, Instance, Results, Traces, evaluate
from okp_gym.evaluation.comparison import Contender
from okp_gym.guards.limits import READ_OFF, Limits, is_read_off, limits_of
from okp_gym.guards.shield_terms import RatioTooSmall, ShieldTerms
from okp_gym.policies import Policy, Predictor, Problem
from okp_gym.problem.instance import not_for_jobs
from okp_gym.problem.progress import CLOCK, EXACT, Timekeeping
from okp_gym.problem.shapes import Shape
from okp_gym.problem.solvers.optimum import TIME_LIMIT
from okp_gym.problem.variants import original
from okp_gym.readers.source_spec import selection
from okp_gym.sources.protocol import Source, draws, max_weight_of, shape_of
from okp_gym.sources.traces import has_clock
from okp_gym.suite.task import Task, as_results_of

_VALIDATION_SHARE = 0.2
_LENGTH_SAMPLE = 32  # Draws that show whether a generator's episodes vary in length.
# Each episode of jobs or bookings costs a linear programme.
_MOST_DRAWN_ITEMS = 4_000_000
_MOST_DRAWN_JOBS = 200_000
_MOST_JOB_EPISODES = 200


class Purpose(IntEnum):
    TRAINING = 1
    VALIDATION = 2
    STEPPING = 3
    SEARCH = 4
    RESAMPLING = 5
    TRIAL = 6


def seed_for(purpose: Purpose, seed: int, part: int = 0) -> int:
    """A seed far from any test seed, which is below 2^32, and with room after it for a vector environment."""
    return (((purpose << 32 | seed) << 64) | part) << 20


def training_count(episodes: int) -> int:
    """Return how many of a log's episodes are for training. The later ones are for validation."""
    return episodes - max(round(_VALIDATION_SHARE * episodes), 1)


def fingerprints(episodes: Iterable[Instance]) -> list[str]:
    """Short digests, by which a comparison can tell that it is testing on what a learner trained on."""
    digests = []
    for episode in map(original, episodes):
        columns = (episode.values, episode.weights, episode.arrivals, episode.durations, episode.booked)
        content = b"".join(column.tobytes() for column in columns if column is not None)
        digests.append(hashlib.sha256(content).hexdigest()[:16])
    return digests


@dataclass(frozen=True)
class Data:
    """`source` is what a command was pointed at. `earlier` holds the traces before a selection, if any.

    `heaviest` stands in for the source's largest weight. A selection keeps that of all the traces, like the bounds, and
    keeps them as the `whole` for a shield's limits.
    `length` is what `--length` asked for, and `usual_timekeeping` takes the place of that option's default.
    With a `task`, the source is its test episodes.
    """

    source: Source
    description: str
    earlier: Traces | None = None
    heaviest: float | None = None
    length: str | int | None = None
    usual_timekeeping: Timekeeping | None = None
    whole: Traces | None = None
    task: Task | None = None

    def __post_init__(self) -> None:
        if self.length is None:
            return
        if self.length not in ("exact", "expected") and not (str(self.length).isdecimal() and int(self.length) > 0):
            raise ValueError(f"--length takes exact, expected or a number of items, not {self.length!r}")
        if self.length == "exact" and self.problem is Problem.BOOKINGS:
            raise ValueError("bookings are told the expected length or a clock, and never the exact length")
        if has_clock(self.source):
            raise ValueError("these episodes have a clock, which tells the time in place of --length: give one of them")

    @classmethod
    def selected(cls, traces: Traces, select: str | None, description: str) -> "Data":
        """Return the selected traces. `select` is START:STOP, counted as in a Python slice."""
        if select is None:
            return cls(traces, description)
        start, stop = selection(select, len(traces))
        return cls(
            source=traces[start:stop],
            description=f"{description} [{start}:{stop}]",
            earlier=traces[:start] if start else None,
            heaviest=traces.max_weight,
            whole=traces,
        )

    @classmethod
    def of_task(cls, task: Task) -> "Data":
        if not isinstance(task.train, Traces):
            return cls(task.test, task.id, heaviest=max_weight_of(task.train), length=task.horizon, task=task)
        whole = Traces([*task.train, *task.test], task.bounds)
        return cls(task.test, task.id, task.train, whole.max_weight, task.horizon, whole=whole, task=task)

    @property
    def training_source(self) -> Source:
        """What policies learn from. Traces with none before them can only be tuned on themselves."""
        return self.task.train if self.task else self.earlier or self.source

    @property
    def bounds(self) -> Bounds:
        return Bounds.of(self.source.bounds)

    @property
    def max_weight(self) -> float | None:
        return self.heaviest or max_weight_of(self.source)

    @cached_property
    def shape(self) -> Shape:
        return shape_of(self.source)

    @property
    def problem(self) -> Problem:
        return self.shape.problem

    def refuse_jobs(self, what: str) -> None:
        if not self.shape.is_one_knapsack:
            raise not_for_jobs(what)

    @cached_property
    def limits(self) -> Limits:
        return limits_of(self.whole or self.training_source)

    def shield_limits(self, **stated: float | None) -> tuple[dict[str, Any], list[str]]:
        """The limits to build a shield for jobs or bookings with, as plain data, and what to say of that choice."""
        given: dict[str, Any] = {name: limit for name, limit in stated.items() if limit is not None}
        states_times = "min_duration" in given or "grid" in given
        if "max_price" in given:
            given.setdefault("max_price_by_size", None)
        if states_times:
            given = {"min_duration": None, "grid": None, **given}
        if "max_weight" in given and "max_price" in given and (states_times or not self.shape.departures):
            return asdict(Limits(**given, resources=self.shape.resources)), []
        return asdict(replace(self.limits, **given)), [READ_OFF] if is_read_off(self.training_source) else []

    def shield_weight(
        self, stated: float | None, ratio: float | None, alpha: float, price: float | Predictor | None
    ) -> tuple[float, list[str]]:
        """The largest weight to build a shield for, which is 0 for small items, and what to say of that choice."""
        if stated is not None:
            return stated, []
        weight = self.max_weight
        instead = "The shield for small items stands in, with a weaker guarantee."
        if not weight or weight == 1:
            return 0.0, [f"No shield is exact where one item may fill the knapsack. {instead}"]
        try:
            ShieldTerms(self.bounds, ratio, alpha, price, weight)
        except RatioTooSmall as error:
            return 0.0, [f"N{str(error)[1:]}. {instead}"]
        read_off = (
            f"The shield's largest weight, {weight:.13g} of the capacity, was read off the data, which an online "
            "policy could not do. State it with shield_max_weight."
        )
        if isinstance(self.training_source, Traces):
            return weight, [read_off]
        return weight, []

    @property
    def tunes_in_sample(self) -> bool:
        """Whether there are no traces to tune on but the ones to be reported."""
        return isinstance(self.source, Traces) and self.training_source is self.source

    @cached_property
    def tuning_episodes(self) -> Traces:
        """Earlier traces, or draws that no test seed gives."""
        if isinstance(self.training_source, Traces):
            return self.training_source
        return self.draws(Purpose.TRAINING, 0, 1000)

    @cached_property
    def lengths_vary(self) -> bool:
        if isinstance(self.source, Traces):
            episodes = [*self.source, *(self.earlier or ())]
        else:
            episodes = list(self.draws(Purpose.TRAINING, 0, _LENGTH_SAMPLE))
        return len(set(map(len, episodes))) > 1

    @cached_property
    def timekeeping(self) -> Timekeeping:
        """How policies are told the time. Unless asked, it is never in a way that gives the length away."""
        if has_clock(self.source if isinstance(self.source, Traces) else self.draws(Purpose.TRAINING, 0, 1)):
            return CLOCK
        may_be_exact = self.problem is not Problem.BOOKINGS
        if self.length is None and self.usual_timekeeping and (may_be_exact or self.usual_timekeeping != EXACT):
            return self.usual_timekeeping
        if self.length == "exact" or (self.length is None and may_be_exact and not self.lengths_vary):
            return EXACT
        if self.length is None or self.length == "expected":
            return Timekeeping.counting(round(statistics.mean(map(len, self.tuning_episodes))))
        return Timekeeping.counting(int(self.length))

    @cached_property
    def tuned_price(self) -> float:
        return tuned_price(self.tuning_episodes, self.bounds)

    @cached_property
    def tuned_pacing(self) -> Pacing:
        return tuned_pacing(self.tuning_episodes, self.bounds, horizon=self.timekeeping.horizon)

    @cached_property
    def tuned_curve(self) -> Policy:
        return tuned_curve(self.tuning_episodes, self.bounds)

    def for_training(self) -> "Data":
        """What a policy that is judged on these episodes learns from. It is told the time as it will be here."""
        source = self.training_source
        return Data(
            source, self.description, heaviest=self.max_weight, usual_timekeeping=self.timekeeping, whole=self.whole
        )

    def split(self, seed: int, training: int, validation: int) -> tuple[Traces, Traces]:
        """Training episodes and later ones to validate on: the traces cut in two, or so many draws of each."""
        if not isinstance(self.source, Traces):
            return self.draws(Purpose.TRAINING, seed, training), self.draws(Purpose.VALIDATION, seed, validation)
        if len(self.source) < 2:
            raise ValueError(
                "training needs at least 2 episodes, one of them to validate on. "
                "Split a long table with --episode COLUMN or --window ROWS."
            )
        cut = training_count(len(self.source))
        return self.source[:cut], self.source[cut:]

    @cached_property
    def identity(self) -> str:
        """Text that changes whenever the episodes do, and not when their files merely move."""
        if self.task:
            return f"{self.task.id} {self.task.digest}"
        if not isinstance(self.source, Traces):
            return repr(self.source)
        parts = [
            (
                fingerprints(traces),
                [(np.asarray(one.capacity).tolist(), one.context.tolist()) for one in traces],
                traces.bounds,
                traces.shuffle,
            )
            for traces in (self.source, self.earlier)
            if traces is not None
        ]
        digest = hashlib.sha256(repr(parts).encode())
        for one in (*self.source, *(self.earlier or ())):
            if one.progress is not None:
                digest.update(one.progress.tobytes())
        return f"traces {digest.hexdigest()[:32]}"

    @cached_property
    def learned_from(self) -> list[str]:
        return fingerprints(self.source) if isinstance(self.source, Traces) else []

    def evaluate(self, policies: Mapping[str, Contender], episodes: int | None, seed: int, **options: Any) -> Results:
        """Play policies on these episodes. The results record a task only if no option has changed what it fixes."""
        results = evaluate(policies, self.source, episodes, seed, history=self.earlier or (), **options)
        if self.task is None:
            return results
        if not self.is_whole_task(episodes):
            change = f"{episodes:,} episodes were played, and not its {self.task.test_episodes:,}"
        elif options.get("time_limit", TIME_LIMIT) not in (None, TIME_LIMIT) and not results.optimal.all():
            change = "the solver had another time limit, and did not prove every optimum"
        else:
            return as_results_of(self.task, results)
        return replace(results, notes=[*results.notes, f"These are not the results of {self.task.id}: {change}."])

    def is_whole_task(self, episodes: int | None) -> bool:
        """Whether to play so many episodes is to play each of a task's test episodes once."""
        return self.task is not None and episodes in (None, self.task.test_episodes)

    def draws(self, purpose: Purpose, seed: int, count: int) -> Traces:
        """Return so many episodes from the generator, or fewer if they are long."""
        rng = np.random.default_rng(seed_for(purpose, seed))
        most_items = _MOST_DRAWN_ITEMS
        if not self.shape.is_one_knapsack:
            count = min(count, _MOST_JOB_EPISODES)
            most_items = _MOST_DRAWN_JOBS
        return Traces(draws(self.training_source, rng, count, most_items), self.bounds)
