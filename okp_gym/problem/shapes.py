"""The kinds of problem. Environments, sources and trained policies each state which they are for."""

from collections.abc import Iterable
from enum import StrEnum
from functools import cache
from typing import NamedTuple

from okp_gym.kernels.columns import ITEM_NAMES, JOB_NAMES, Names, booking_names
from okp_gym.problem.instance import Instance, departs, resource_count


class Problem(StrEnum):
    """The values are what stored files hold. Jobs are bookings of one resource with no wait, and show less."""

    ITEMS = "items that stay"
    JOBS = "jobs that leave"
    BOOKINGS = "bookings"


class Shape(NamedTuple):
    """What all episodes of one source have in common: whether stays end, and whether they are booked `ahead`."""

    resources: int = 1
    departures: bool = False
    ahead: bool = False

    @classmethod
    def of(cls, instance: Instance) -> "Shape":
        return cls(resource_count(instance), departs(instance), instance.booked is not None)

    @classmethod
    def shared_by(cls, instances: Iterable[Instance]) -> "Shape":
        """Return the shape that all these instances have. A mixture is an error."""
        first, *others = set(map(cls.of, instances))
        if any(other.departures != first.departures for other in others):
            raise ValueError("some of these episodes have arrivals and durations, and others do not")
        if any(other.resources != first.resources for other in others):
            raise ValueError("these episodes differ in their number of resources")
        if others:
            raise ValueError("some of these episodes say when requests were booked, and others do not")
        return first

    @property
    def problem(self) -> Problem:
        if self.ahead or self.resources > 1:
            return Problem.BOOKINGS
        return Problem.JOBS if self.departures else Problem.ITEMS

    @property
    def layout(self) -> "Layout":
        return Layout(self.problem, self.resources)

    @property
    def is_one_knapsack(self) -> bool:
        """Whether it is the paper's problem. Every other is played on a calendar."""
        return self.problem is Problem.ITEMS


class Layout(NamedTuple):
    """What an environment's observations are laid out for."""

    problem: Problem = Problem.ITEMS
    resources: int = 1

    @property
    def names(self) -> Names:
        """The names of an observation's columns, before any wrapper's."""
        if self.problem is not Problem.BOOKINGS:
            return JOB_NAMES if self.problem is Problem.JOBS else ITEM_NAMES
        return booking_names(self.resources)

    @property
    @cache  # noqa: B019  # Environments ask at every step, and there are few layouts.
    def columns(self) -> int:
        return len(self.names)

    def check(self, given: Instance | Shape) -> None:
        """Refuse episodes that this layout cannot show.

        Bookings take in the other two problems. Each of those refuses all but its own.
        """
        shape = given if isinstance(given, Shape) else Shape.of(given)
        if self.problem not in (shape.problem, Problem.BOOKINGS):
            raise ValueError(f"{_HAVE[shape.problem]}: use {ENVIRONMENTS[shape.problem]}")
        if shape.resources != self.resources:
            raise ValueError(
                f"these requests have {shape.resources} resource(s), and this environment shows {self.resources}: "
                "make one with them as its source, as in source=okp_gym.Traces([instance])"
            )


ENVIRONMENTS = {
    Problem.ITEMS: "OnlineKnapsack-v0",
    Problem.JOBS: "OnlineKnapsackDepartures-v0",
    Problem.BOOKINGS: "OnlineKnapsackBookings-v0",
}
_HAVE = {
    Problem.ITEMS: "these items have no arrivals and durations",
    Problem.JOBS: "these jobs have durations, which OnlineKnapsack-v0 ignores",
    Problem.BOOKINGS: "these requests are booked ahead or have several resources",
}
