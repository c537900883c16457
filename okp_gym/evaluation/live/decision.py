"""What a live desk answers."""

from typing import NamedTuple

Job = int | str


class _Answer(NamedTuple):
    accepted: bool
    price: float | None
    fits: bool


class Decision(_Answer):
    """The answer to one request, and the price that it was held to: None if the policy posts none.

    It unpacks as those three. Its `job` is the name by which the stay can be changed or released.
    """

    job: Job | None = None

    def _for(self, job: Job) -> "Decision":
        named = Decision(*self)
        named.job = job
        return named
