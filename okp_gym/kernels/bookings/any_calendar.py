"""The functions that `calendars` and `trees` both have. Compiled code picks one by the type of its first argument."""

from typing import Any

from okp_gym.kernels.bookings import calendars, trees
from okp_gym.kernels.jit import rule_by_type


def _of_either(name: str) -> Any:
    return rule_by_type({calendars.Calendars: getattr(calendars, name), trees.Tree: getattr(trees, name)})


clear = _of_either("clear")
forget_before = _of_either("forget_before")
stretches_of = _of_either("stretches_of")
cut_out = _of_either("cut_out")
add = _of_either("add")
highest = _of_either("highest")
mean = _of_either("mean")
