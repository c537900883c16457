"""Policies made from what is not quite one: a function or a torch module.

Nothing here imports torch. Whoever passes a module has done so already.
"""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.rules import COLUMNS
from okp_gym.kernels.stays import JOB_COLUMNS
from okp_gym.policies.memory import forgetting

# No observation is this wide, so the shape of an answer tells a batch from a single one.
_TRIAL_ROWS = 29
_SHAPES = (
    "Given observations of shape (n, {columns}), it must return shape (n,) or (n, 1) with actions or chances of "
    "accepting, or shape (n, 2) with logits or Q-values for rejecting and accepting."
)


@contextmanager
def global_seed(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed the generators that other people's policies draw from, and put them back afterwards."""
    number, torch = int(seed.generate_state(1)[0]), sys.modules.get("torch")
    states = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()  # noqa: NPY002
    random.seed(number)
    np.random.seed(number)  # noqa: NPY002
    if torch:
        torch.default_generator.manual_seed(number)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        if torch:
            torch.set_rng_state(states[2])


def coins(chances: Floats | float, count: int) -> Ints:
    return (np.random.random(count) < chances).astype(np.int64)  # noqa: NPY002


class Function:
    """A function or a torch module, of a batch or of one observation. It is tried once, to see which.

    `remembers` is whether that trial left a trace in it.
    """

    def __init__(self, function: Callable[..., Any], name: str, columns: int | None = None) -> None:
        self.given, self._name = function, name
        torch = sys.modules.get("torch")
        self._torch: Any = torch if torch and isinstance(function, torch.nn.Module) else None
        self.role = "learned" if self._torch else ""
        failure: Exception | None = None
        for width in self._widths() if columns is None else [columns]:
            self.columns: int = width
            trial = np.random.default_rng(0).uniform(0.01, 0.5, (_TRIAL_ROWS, width))
            for self._batched in (True, False):
                try:
                    with forgetting(function) as memory:
                        self._are_chances = _sum_to_one(self._scores(trial))
                        self.remembers = memory.has_changed()
                    return
                except Exception as error:
                    failure = failure or error
        shapes = _SHAPES.format(columns=COLUMNS)
        raise ValueError(f"{name} does not work as a policy ({failure}). {shapes}") from failure

    def predict(
        self, observation: Floats, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        scores = self._scores(observation)
        if scores.ndim == 2:
            if deterministic:
                return scores.argmax(axis=1), state
            if self._are_chances and _sum_to_one(scores):
                return coins(scores[:, 1], len(scores)), state
            return coins((1 + np.tanh((scores[:, 1] - scores[:, 0]) / 2)) / 2, len(scores)), state
        if scores.dtype.kind != "f":
            return scores, state
        if len(wrong := scores[(scores < 0) | (scores > 1)]):
            shapes = _SHAPES.format(columns=observation.shape[1])
            raise ValueError(f"{self._name} gave {wrong[0]:g}, which is no chance. {shapes}")
        return scores >= 0.5 if deterministic else coins(scores, len(scores)), state

    def takes(self, columns: int) -> bool:
        try:
            with forgetting(self.given):
                self._scores(np.full((_TRIAL_ROWS, columns), 0.25))
        except Exception:
            return False
        return True

    def _widths(self) -> list[int]:
        """A network that trained under a wrapper takes more, as its first layer tells."""
        layers = self.given.modules() if self._torch else ()  # type: ignore[attr-defined]
        first = next((layer.in_features for layer in layers if hasattr(layer, "in_features")), COLUMNS)
        stated = getattr(getattr(self.given, "observation_space", None), "shape", None)
        return [stated[-1]] if stated else list(dict.fromkeys((COLUMNS, first, JOB_COLUMNS)))

    def _scores(self, rows: Floats) -> NDArray[Any]:
        scores = self._call(rows) if self._batched else np.array([self._call(row) for row in rows])
        if scores.shape not in ((len(rows),), (len(rows), 1), (len(rows), 2)) or scores.dtype.kind not in "biuf":
            raise ValueError(f"for {len(rows)} observations it returned {scores.dtype} of shape {scores.shape}")
        if np.isnan(scores).any():
            raise ValueError(f"{self._name} returned NaN")
        return scores[:, 0] if scores.shape[1:] == (1,) else scores

    def _call(self, obs: Floats) -> NDArray[Any]:
        if not self._torch:
            return _numbers(self.given(obs.copy()))
        module: Any = self.given
        like = next(module.parameters(), self._torch.zeros(()))
        training = [part for part in module.modules() if part.training]
        module.eval()  # Dropout and batch statistics would make rows depend on one another.
        try:
            with self._torch.no_grad():
                return _numbers(module(self._torch.tensor(obs, dtype=like.dtype, device=like.device)))
        finally:
            for part in training:
                part.training = True


def _numbers(output: Any) -> NDArray[Any]:
    """Actor-critics return the value or a state after the scores, and some networks a distribution."""
    if isinstance(output, tuple) and not all(isinstance(part, float) for part in output):
        output = output[0]
    output = getattr(output, "probs", output)
    return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)


def _sum_to_one(scores: NDArray[Any]) -> bool:
    return scores.ndim == 2 and bool((scores >= 0).all()) and np.allclose(scores.sum(axis=1), 1, atol=1e-5)
