"""The global random generators, from which other people's policies draw."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from okp_gym.arrays import Floats, Ints


@contextmanager
def global_seed(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the generators that other people's policies draw from, and put them back afterwards."""
    number = int(seed.generate_state(1)[0])
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    torch_state = torch.get_rng_state() if torch else None
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002
    if torch:
        torch.default_generator.manual_seed(number)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torch_state)


def coins(chances: Floats | float, count: int) -> Ints:
    return (np.random.random(count) < chances).astype(np.int64)  # noqa: NPY002
