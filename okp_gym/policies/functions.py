"""Policies made from what is not quite one: a function or a torch module.

Nothing here imports torch. Whoever passes a module has done so already.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import COLUMNS
from okp_gym.policies.copies import copy_of, data_of
from okp_gym.policies.memory import is_plain, package_of
from okp_gym.policies.seeding import coins, global_seed
from okp_gym.upgrades import pickles

_TRIAL_ROWS = 64
_MOST_APPENDED = 10
_NOT_COPIED = (
    "was first called on made-up observations, to see what it returns, and could not be copied for that. If it "
    "remembers things, that left a trace: give it a predict method. If it does not, set its memoryless = True."
)
_SHAPES = (
    "Given observations of shape (n, {columns}), it must return shape (n,) or (n, 1) with actions or chances of "
    "accepting, or shape (n, 2) with logits or Q-values for rejecting and accepting."
)


class _Form(NamedTuple):
    """What a trial showed. A function `mixes` rows if its answer for one depends on the others."""

    batched: bool
    gives_chances: bool
    mixes: bool


class Function:
    """A function or a torch module, of a batch or of one observation. A copy of it is tried, to see which.

    `columns` is the width of observation that it states, if it does.
    """

    _left_trace = False
    _tried_itself = False

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.given = function
        self._name = name
        stated = getattr(getattr(function, "observation_space", None), "shape", None)
        self.columns: int | None = stated[-1] if stated else None
        self.role = "learned" if _is_module(function) else ""

    __setstate__ = pickles.function

    @property
    def memoryless(self) -> bool:
        """Whether episodes may share its calls, as far as is known."""
        mixes = any(isinstance(form, _Form) and form.mixes for form in self._forms.values())
        return not mixes and (self._is_plain or (_is_module(self.given) and not self._left_trace))

    @property
    def doubts(self) -> list[str]:
        return [_NOT_COPIED] if self._tried_itself else []

    def failure(self, columns: int) -> str | None:
        """Why it does not work on observations of this width, as a sentence that lacks only its name."""
        form = self._form(columns)
        if isinstance(form, _Form):
            return None
        layers = self.given.modules() if _is_module(self.given) else ()  # type: ignore[attr-defined]
        first = next((layer.in_features for layer in layers if hasattr(layer, "in_features")), columns)
        return form if first == columns else f"expects {first} numbers in an observation, not {columns}."

    def predict(
        self, observation: Floats, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        form = self._form(observation.shape[1])
        if not isinstance(form, _Form):
            raise ValueError(f"{self._name} {form}")
        scores = self._scores(self.given, observation, form.batched)
        if scores.ndim == 2:
            return _choose_by_pair(scores, form.gives_chances, deterministic), state
        if scores.dtype.kind != "f":  # They are actions already.
            return scores, state
        wrong = scores[(scores < 0) | (scores > 1)]
        if len(wrong):
            shapes = _SHAPES.format(columns=observation.shape[1])
            raise ValueError(f"{self._name} gave {wrong[0]:g}, which is no chance. {shapes}")
        return (scores >= 0.5 if deterministic else coins(scores, len(scores))), state

    @cached_property
    def _is_plain(self) -> bool:
        given: Any = self.given
        is_stock_module = _is_module(given) and all(package_of(type(part)) == "torch" for part in given.modules())
        return is_stock_module or is_plain(given) or bool(getattr(given, "memoryless", False))

    @cached_property
    def _forms(self) -> dict[int, _Form | str]:
        return {}

    def _form(self, columns: int) -> _Form | str:
        if columns not in self._forms:
            with global_seed(np.random.SeedSequence(0)):
                form = None if self._is_plain else self._tried_on_copy(columns)
                self._forms[columns] = form or self._tried(self.given, columns)
        return self._forms[columns]

    def _tried_on_copy(self, columns: int) -> _Form | str | None:
        """None if no copy can be made, or none that works on observations of any likely width."""
        with suppress(Exception):
            twin = copy_of(self.given)
            before = data_of(twin)
            form = self._tried(twin, columns)
            self._left_trace |= data_of(twin) != before
            others = (self._tried(twin, other) for other in range(COLUMNS, columns + _MOST_APPENDED))
            if isinstance(form, _Form) or any(isinstance(other, _Form) for other in others):
                return form
        self._tried_itself = self._left_trace = True
        return None

    def _tried(self, function: Any, columns: int) -> _Form | str:
        """There are more rows than columns, so the shape of an answer tells a batch from one observation."""
        rows = np.random.default_rng(0).uniform(0.01, 0.5, (_TRIAL_ROWS + columns, columns))
        others_changed = np.vstack((rows[: _TRIAL_ROWS // 2], 1 - rows[_TRIAL_ROWS // 2 :]))
        try:
            with global_seed(np.random.SeedSequence(0)):
                scores = self._scores(function, rows, batched=True)
        except Exception as error:
            with suppress(Exception):
                return _Form(False, _sum_to_one(self._scores(function, rows[:1], batched=False)), mixes=False)
            return f"does not work as a policy ({error}). {_SHAPES.format(columns=columns)}"
        again = self._scores(function, others_changed, batched=True)
        mixes = not np.allclose(scores[: _TRIAL_ROWS // 2], again[: _TRIAL_ROWS // 2], atol=1e-5)
        return _Form(True, _sum_to_one(scores), mixes)

    def _scores(self, function: Any, rows: Floats, batched: bool) -> NDArray[Any]:
        scores = _call(function, rows) if batched else np.array([_call(function, row) for row in rows])
        if scores.shape not in ((len(rows),), (len(rows), 1), (len(rows), 2)) or scores.dtype.kind not in "biuf":
            raise ValueError(f"for {len(rows)} observations it returned {scores.dtype} of shape {scores.shape}")
        if np.isnan(scores).any():
            raise ValueError(f"{self._name} returned NaN")
        return scores[:, 0] if scores.shape[1:] == (1,) else scores


def _is_module(function: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(function, torch.nn.Module)


def _call(function: Any, obs: Floats) -> NDArray[Any]:
    if not _is_module(function):
        return _numbers(function(obs.copy()))
    torch = sys.modules["torch"]
    parameter = next(function.parameters(), torch.zeros(()))
    training = [part for part in function.modules() if part.training]
    function.eval()  # Dropout and batch statistics would make rows depend on one another.
    try:
        with torch.no_grad():
            return _numbers(function(torch.tensor(obs, dtype=parameter.dtype, device=parameter.device)))
    finally:
        for part in training:
            part.training = True


def _choose_by_pair(scores: Floats, gives_chances: bool, deterministic: bool) -> Ints:
    """From the chances, logits or Q-values of rejecting and accepting."""
    if deterministic:
        return scores.argmax(axis=1)
    if gives_chances and _sum_to_one(scores):
        return coins(scores[:, 1], len(scores))
    log_odds = scores[:, 1] - scores[:, 0]
    return coins((1 + np.tanh(log_odds / 2)) / 2, len(scores))


def _numbers(output: Any) -> NDArray[Any]:
    """Actor-critics return the value or a state after the scores, and some networks a distribution."""
    if isinstance(output, tuple) and not all(isinstance(part, float) for part in output):
        output = output[0]
    output = getattr(output, "probs", output)
    return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)


def _sum_to_one(scores: NDArray[Any]) -> bool:
    return scores.ndim == 2 and bool((scores >= 0).all()) and np.allclose(scores.sum(axis=1), 1, atol=1e-5)
