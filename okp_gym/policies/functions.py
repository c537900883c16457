"""Policies made from what is not quite one: a function or a torch module.

Nothing here imports torch. Whoever passes a module has done so already.
"""

import inspect
import math
import numbers
import random
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import COLUMNS
from okp_gym.policies.copies import copier
from okp_gym.policies.seeding import coins, global_seed

_TRIAL_ROWS = 64
_MOST_APPENDED = 10
# What a plain lambda may name, besides numbers and numpy's own members.
_STATELESS = (np, math, random, abs, all, any, bool, float, int, len, max, min, pow, round, sum)
_NOT_COPIED = (
    "was first called on made-up observations, to see what it returns, and could not be copied for that. If it "
    "remembers things, that left a trace: give it a predict method. If it does not, set its memoryless = True."
)
_SHAPES = (
    "Given observations of shape (n, {columns}), it must return shape (n,) or (n, 1) with actions or chances of "
    "accepting, or shape (n, 2) with logits or Q-values for rejecting and accepting."
)


class _Form(NamedTuple):
    """What a trial showed. A function that `mixes` rows answers for one by the others, so it gets batches of one."""

    batched: bool
    gives_chances: bool
    mixes: bool


class Function:
    """Wraps a function or a torch module, of a batch or of one observation, so that it has `predict`.

    A trial call tells which of the two it takes. That is made on a copy, unless it is known to remember nothing.
    """

    _tried_itself = False

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.given = function
        self._name = name
        self.role = "learned" if _is_module(function) else ""

    @property
    def memoryless(self) -> bool:
        """Whether it remembers nothing between calls, by its own word or by its kind."""
        says_so = bool(getattr(self.given, "memoryless", False))
        return says_so or _is_stock_module(self.given) or _is_plain_lambda(self.given)

    @property
    def doubts(self) -> list[str]:
        return [_NOT_COPIED] if self._tried_itself else []

    def failure(self, columns: int) -> str | None:
        """Say why it does not work on observations of this width, as a sentence that lacks only its name."""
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
        scores = self._scores(self.given, observation, form.batched, form.mixes)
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
    def _forms(self) -> dict[int, _Form | str]:
        return {}

    def _form(self, columns: int) -> _Form | str:
        if columns not in self._forms:
            with global_seed(np.random.SeedSequence(0)):
                form = None if self.memoryless else self._tried_on_copies(columns)
                self._forms[columns] = form or self._tried(lambda: self.given, columns)
        return self._forms[columns]

    def _tried_on_copies(self, columns: int) -> _Form | str | None:
        """Return None if no copy can be made, or none that works on observations of any likely width."""
        with suppress(Exception):
            new_copy = copier(self.given)
            form = self._tried(new_copy, columns)
            others = (self._tried(new_copy, other) for other in range(COLUMNS, columns + _MOST_APPENDED))
            if isinstance(form, _Form) or any(isinstance(other, _Form) for other in others):
                return form
        self._tried_itself = True
        return None

    def _tried(self, function: Callable[[], Any], columns: int) -> _Form | str:
        """Call a new `function()` on a batch, and if that fails another on one observation.

        There are more rows than columns, so the shape of an answer tells the two apart.
        """
        rows = np.random.default_rng(0).uniform(0.01, 0.5, (_TRIAL_ROWS + columns, columns))
        try:
            with global_seed(np.random.SeedSequence(0)):
                scores = self._scores(function(), rows)
        except Exception as error:
            with suppress(Exception):
                return _Form(False, _sum_to_one(self._scores(function(), rows[:1], batched=False)), mixes=False)
            return f"does not work as a policy ({error}). {_SHAPES.format(columns=columns)}"
        half = _TRIAL_ROWS // 2
        others_changed = np.vstack((rows[:half], 1 - rows[half:]))
        again = self._scores(function(), others_changed) if self.memoryless else scores
        return _Form(True, _sum_to_one(scores), mixes=not np.allclose(scores[:half], again[:half], atol=1e-5))

    def _scores(self, function: Any, rows: Floats, batched: bool = True, mixes: bool = False) -> NDArray[Any]:
        if mixes:
            return np.concatenate([self._scores(function, row[None]) for row in rows])
        scores = _call(function, rows) if batched else np.array([_call(function, row) for row in rows])
        if scores.shape not in ((len(rows),), (len(rows), 1), (len(rows), 2)) or scores.dtype.kind not in "biuf":
            raise ValueError(f"for {len(rows)} observations it returned {scores.dtype} of shape {scores.shape}")
        if np.isnan(scores).any():
            raise ValueError(f"{self._name} returned NaN")
        return scores[:, 0] if scores.shape[1:] == (1,) else scores


def _is_module(function: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(function, torch.nn.Module)


def _is_stock_module(module: Any) -> bool:
    """Whether it is made only of `torch.nn`'s own classes, with no code of the user's attached."""
    return _is_module(module) and all(
        type(part).__module__.startswith("torch.nn.")
        and not (part._forward_hooks or part._forward_pre_hooks or "forward" in vars(part))
        for part in module.modules()
    )


def _is_plain_lambda(function: object) -> bool:
    """Whether it is a lambda that names nothing but numbers and numpy, and has no defaults and no code inside it."""
    if not isinstance(function, FunctionType) or function.__code__.co_name != "<lambda>":
        return False
    has_inner_code = any(isinstance(constant, CodeType) for constant in function.__code__.co_consts)
    if has_inner_code or function.__defaults__ or function.__kwdefaults__:
        return False
    names = inspect.getclosurevars(function)
    return all(map(_is_stateless, (*names.nonlocals.values(), *names.globals.values(), *names.builtins.values())))


def _is_stateless(named: object) -> bool:
    from_numpy = vars(np).get(getattr(named, "__name__", ""))
    return isinstance(named, numbers.Number) or any(named is known for known in (*_STATELESS, from_numpy))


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
    """Choose actions from the chances, logits or Q-values of rejecting and accepting."""
    if deterministic:
        return scores.argmax(axis=1)
    if gives_chances and _sum_to_one(scores):
        return coins(scores[:, 1], len(scores))
    log_odds = scores[:, 1] - scores[:, 0]
    return coins((1 + np.tanh(log_odds / 2)) / 2, len(scores))


def _numbers(output: Any) -> NDArray[Any]:
    """Take the scores from an output, which may be a distribution, or have a value or a state after them."""
    if isinstance(output, tuple) and not all(isinstance(part, float) for part in output):
        output = output[0]
    output = getattr(output, "probs", output)
    return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)


def _sum_to_one(scores: NDArray[Any]) -> bool:
    return scores.ndim == 2 and bool((scores >= 0).all()) and np.allclose(scores.sum(axis=1), 1, atol=1e-5)
