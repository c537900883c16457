"""The torch side of `baselines.learned.neural_network`, and training that one seed decides."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn


def layers(inputs: int, *sizes: int) -> nn.Sequential:
    modules: list[nn.Module] = []
    for size in sizes:
        modules += [nn.Linear(inputs, size), nn.Tanh()]
        inputs = size
    return nn.Sequential(*modules[:-1])


def stored(modules: Iterable[nn.Module]) -> list[dict[str, Any]]:
    return [{"weight": m.weight.tolist(), "bias": m.bias.tolist()} for m in modules if isinstance(m, nn.Linear)]


@contextmanager
def reproducible(seed: int) -> Iterator[None]:
    """Seed torch, on one thread: these networks are too small to gain from more, and sums keep their order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
