"""What the shield for bookings must know in advance of the requests that may come."""

import logging
import math
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

from okp_gym import checks
from okp_gym.guards.asks import TIME_ROUNDING, Asks, common_step
from okp_gym.kernels.rules import TIE
from okp_gym.problem.instance import Instance
from okp_gym.problem.shapes import Shape
from okp_gym.sources.airline import Airline, possible_requests
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.protocol import Source, bounds_of
from okp_gym.sources.traces import Traces

READ_OFF = (
    "The shield's limits were read off the data, which an online policy could not do. State them with okp_gym.Limits, "
    "or in a SPEC with shield_max_weight, shield_max_price, shield_min_duration and shield_grid."
)


@dataclass(frozen=True)
class Limits:
    """Limits on requests, which give the shield for jobs and bookings its guarantee.

    Like a density, a price here is by weight where there is one resource, and by share where there are several. A
    request that is free, worthless or larger than a capacity need not keep to them.

    Args:
        max_weight: ε, the largest share that a request takes of any resource.
        max_price: P, the most that a request pays over its whole stay, for its amount of any one resource that it uses.
        min_duration: δ, the shortest stay. With neither this nor a `grid`, requests have no times.
        grid: A step of time, if all stays begin and end whole steps apart. That often gives a smaller ratio.
        max_price_by_size: Q, the most that a request pays over its whole stay for its size; by default `max_price`.
        resources: The number of resources.

    Raises:
        ValueError: A number is not positive and finite, or `max_weight` is above 1.

    >>> from okp_gym import Instance, Traces
    >>> nights = Instance([300, 80], [1, 1], capacity=100, arrivals=[4, 6], durations=[3, 1], booked=[0, 1])
    >>> Limits.of(Traces([nights]))
    Limits(max_weight=0.01, max_price=300.0, min_duration=1.0, grid=1.0, max_price_by_size=300.0, resources=1)
    """

    max_weight: float
    max_price: float
    _: KW_ONLY
    min_duration: float | None = None
    grid: float | None = None
    max_price_by_size: float | None = None
    resources: int = 1

    def __post_init__(self) -> None:
        checks.fraction("max_weight", checks.positive("max_weight", self.max_weight))
        checks.positive("max_price", self.max_price)
        checks.whole("resources", self.resources)
        for name in ("min_duration", "grid", "max_price_by_size"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name))

    @classmethod
    def of(cls, source: Source) -> "Limits":
        """The tightest limits that a source keeps to.

        Args:
            source: Traces, a built-in generator, or a source of your own that has `limits`. For traces a note is
                logged, since an online policy could not read its limits off the data.

        Returns:
            The limits.

        Raises:
            ValueError: Nothing is known of the source's extremes, or none of its requests can be packed.
            TypeError: It is no source.
        """
        limits = limits_of(source)
        if is_read_off(source):
            logging.getLogger("okp_gym").warning("%s", READ_OFF)
        return limits


def as_limits(given: Any) -> Limits:
    """Return `Limits` as given, or built from the dictionary that stored files and specs hold."""
    if isinstance(given, dict):
        return Limits(**given)
    if not isinstance(given, Limits):
        raise TypeError(f"limits must be okp_gym.Limits, such as Limits.of(source); not {given!r}")
    return given


def has_times(limits: Limits) -> bool:
    return limits.min_duration is not None or limits.grid is not None


def most_by_size(limits: Limits) -> float:
    """Return Q, the most that a request pays for its size, which is never above P."""
    return min(limits.max_price_by_size or math.inf, limits.max_price)


def shortest_stay(limits: Limits) -> float:
    """Return the shortest stay that the limits allow; 0 without times."""
    return max(limits.min_duration or 0.0, limits.grid or 0.0)


def lie_within(limits: Limits, wider: Limits) -> bool:
    """Whether all requests that keep to some limits keep to others, which are for the same kind of request."""
    if wider.grid is not None:
        steps = (limits.grid or 0.0) / wider.grid
        if not steps or abs(steps - round(steps)) > TIME_ROUNDING * steps:
            return False
    return (
        limits.max_weight <= wider.max_weight * (1 + TIE)
        and limits.max_price <= wider.max_price * (1 + TIE)
        and most_by_size(limits) <= most_by_size(wider) * (1 + TIE)
        and shortest_stay(limits) >= shortest_stay(wider) * (1 - TIE)
    )


def takes_whole_resource(limits: Limits) -> bool:
    """Whether one request may take a whole resource, which leaves no guarantee."""
    return limits.max_weight >= 1 - TIE


def is_read_off(source: Source) -> bool:
    return isinstance(source, Traces) and not hasattr(source, "limits")


def limits_of(source: Source) -> Limits:
    bounds_of(source)
    if hasattr(source, "limits"):
        return as_limits(source.limits)
    if isinstance(source, Traces):
        return _around(list(source))
    if isinstance(source, Airline | ClusterJobs):
        return _limits_of_generator(source)
    raise ValueError(
        f"the limits of a {type(source).__name__} are not known, and a few draws would not show them: state them "
        "with okp_gym.Limits, as limits= or as the source's own `limits`"
    )


def always_keeps(source: Source, limits: Limits) -> bool:
    """Whether these are a built-in generator's own limits, so that its episodes need no check."""
    return type(source) in (Airline, ClusterJobs) and limits == _limits_of_generator(source)  # type: ignore[arg-type]


@lru_cache(maxsize=8)
def _limits_of_generator(source: Airline | ClusterJobs) -> Limits:
    if isinstance(source, Airline):
        return _around([possible_requests(source)])
    shortest, longest = source.durations
    return Limits(source.max_weight, source.theta * longest, min_duration=shortest)


def _around(episodes: list[Instance]) -> Limits:
    shape = Shape.shared_by(episodes)
    asks = [one for one in map(Asks.of, episodes) if len(one.items)]
    if not asks:
        raise ValueError("no request of this source can be packed, so it has no limits")
    return Limits(
        max_weight=min(max(float(one.weights.max()) for one in asks), 1.0),
        max_price=max(float(one.prices.max()) for one in asks),
        min_duration=min(float(one.durations.min()) for one in asks) if shape.departures else None,
        grid=common_step(asks) if shape.departures else None,
        max_price_by_size=max(float(one.prices_by_size.max()) for one in asks),
        resources=shape.resources,
    )
