"""The kinds of problem. Environments, sources and trained policies each state which they are for."""

from enum import StrEnum

from okp_gym.kernels.rules import COLUMNS
from okp_gym.kernels.stays import JOB_COLUMNS


class Problem(StrEnum):
    """The values are what stored files hold."""

    ITEMS = "items that stay"
    JOBS = "jobs that leave"

    @classmethod
    def of(cls, departures: bool) -> "Problem":
        return cls.JOBS if departures else cls.ITEMS

    @property
    def columns(self) -> int:
        """The numbers in an observation, before any wrapper's."""
        return JOB_COLUMNS if self is Problem.JOBS else COLUMNS
