"""Policies made from what is not quite one: a function or a torch module.

Nothing here imports torch. Whoever passes a module has done so already.
"""

import itertools
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.rules import COLUMNS, JOB_COLUMNS
from okp_gym.policies.memory import forgetting

# No observation is tried at this width, so the shape of an answer tells a batch from a single one.
_TRIAL_ROWS = 223
_WIDEST_TRIED = 220
_SHAPES = (
    "Given observations of shape (n, {columns}), it must return shape (n,) or (n, 1) with actions or chances of "
    "accepting, or shape (n, 2) with logits or Q-values for rejecting and accepting."
)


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


class Function:
    """A function or a torch module, of a batch or of one observation. It is tried once, to see which.

    `columns` is the width of observation that it took, and `remembers` whether that trial left a trace in it.
    If that width is given, it takes no other.
    """

    def __init__(self, function: Callable[..., Any], name: str, columns: int | None = None) -> None:
        self.given = function
        self._name = name
        torch = sys.modules.get("torch")
        self._torch: Any = torch if torch and isinstance(function, torch.nn.Module) else None
        self.role = "learned" if self._torch else ""
        self._has_one_width = columns is not None
        widths = self._widths() if columns is None else [columns]
        failures = []
        for width, batched in itertools.product(widths, (True, False)):
            try:
                self._try(width, batched)
                return
            except Exception as error:
                failures.append(error)
        shapes = _SHAPES.format(columns=COLUMNS)
        raise ValueError(f"{name} does not work as a policy ({failures[0]}). {shapes}") from failures[0]

    def predict(
        self, observation: Floats, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        scores = self._scores(observation)
        if scores.ndim == 2:
            return self._choose_by_pair(scores, deterministic), state
        if scores.dtype.kind != "f":  # They are actions already.
            return scores, state
        wrong = scores[(scores < 0) | (scores > 1)]
        if len(wrong):
            shapes = _SHAPES.format(columns=observation.shape[1])
            raise ValueError(f"{self._name} gave {wrong[0]:g}, which is no chance. {shapes}")
        return (scores >= 0.5 if deterministic else coins(scores, len(scores))), state

    def takes(self, columns: int) -> bool:
        if self._has_one_width:
            return columns == self.columns
        try:
            with forgetting(self.given):
                self._scores(np.full((_TRIAL_ROWS, columns), 0.25))
        except Exception:
            return False
        return True

    def _try(self, columns: int, batched: bool) -> None:
        self.columns = columns
        self._batched = batched
        trial = np.random.default_rng(0).uniform(0.01, 0.5, (_TRIAL_ROWS, columns))
        with forgetting(self.given) as memory:
            self._gives_chances = _sum_to_one(self._scores(trial))
            self.remembers = memory.has_changed()

    def _choose_by_pair(self, scores: Floats, deterministic: bool) -> Ints:
        """From the chances, logits or Q-values of rejecting and accepting."""
        if deterministic:
            return scores.argmax(axis=1)
        if self._gives_chances and _sum_to_one(scores):
            return coins(scores[:, 1], len(scores))
        log_odds = scores[:, 1] - scores[:, 0]
        return coins((1 + np.tanh(log_odds / 2)) / 2, len(scores))

    def _widths(self) -> list[int]:
        """A network that trained under a wrapper takes more, as its first layer tells."""
        stated = getattr(getattr(self.given, "observation_space", None), "shape", None)
        if stated:
            return [stated[-1]]
        layers = self.given.modules() if self._torch else ()  # type: ignore[attr-defined]
        first = next((layer.in_features for layer in layers if hasattr(layer, "in_features")), COLUMNS)
        return list(dict.fromkeys((COLUMNS, first, *range(JOB_COLUMNS, _WIDEST_TRIED))))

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
        parameter = next(module.parameters(), self._torch.zeros(()))
        training = [part for part in module.modules() if part.training]
        module.eval()  # Dropout and batch statistics would make rows depend on one another.
        try:
            with self._torch.no_grad():
                return _numbers(module(self._torch.tensor(obs, dtype=parameter.dtype, device=parameter.device)))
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
