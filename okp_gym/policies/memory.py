"""Which of users' functions are known to remember nothing between calls.

Only those may be given many episodes side by side. Any other plays one episode after another, which is always right.
"""

import dis
import functools
import inspect
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "math", "operator", "_operator", "random", "statistics", "numpy", "scipy", "torch"}
_RL_LIBRARIES = {"stable_baselines3", "sb3_contrib"}
_CONSTANTS = (int, float, str, bytes, type(None), np.generic, np.ufunc, slice, range)
_WRITING = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR", "IMPORT_NAME"}
_REACHING_OUT = {"globals", "vars", "getattr", "setattr", "eval", "exec", "open", "input", "__import__", "__dict__"}


def package_of(code: object) -> str:
    """Of a module, a class or a function."""
    module = code.__name__ if isinstance(code, ModuleType) else getattr(code, "__module__", None)
    if module == "builtins" and "__module__" in getattr(code, "__dict__", ()):  # It was defined in `exec`.
        return ""
    return str(module).partition(".")[0]


def is_stock_model(thing: object) -> bool:
    """Whether it predicts as Stable-Baselines3 does, which carries all memory in the `state`."""
    return package_of(getattr(type(thing), "predict", None)) in _RL_LIBRARIES


def is_plain(thing: Any, callers: tuple[FunctionType, ...] = ()) -> bool:
    """Whether it reaches nothing but numbers, text, libraries such as numpy, stock models and functions like itself."""
    if isinstance(thing, functools.partial):
        thing = (thing.func, thing.args, *thing.keywords.values())
    if isinstance(thing, tuple | frozenset):
        return all(is_plain(part, callers) for part in thing)
    if isinstance(thing, _CONSTANTS) or is_stock_model(thing) or any(thing is caller for caller in callers):
        return True
    is_code = isinstance(thing, ModuleType | type) or inspect.isroutine(thing)
    if is_code and package_of(thing) in _LIBRARIES:
        return isinstance(getattr(thing, "__self__", None), ModuleType | None)  # Or it is some object's method.
    if not isinstance(thing, FunctionType) or _writes(thing):
        return False
    globals_, cells, defaults, keyword_defaults, attributes = reach_of(thing)
    reached = (*globals_.values(), *cells, defaults, *keyword_defaults.values(), *attributes.values())
    return is_plain(reached, (*callers, thing))


def reach_of(function: FunctionType) -> tuple[dict[str, Any], list[Any], Any, dict[str, Any], dict[str, Any]]:
    """The globals that it names, its closure, its defaults, its keyword defaults and its attributes."""
    names = {step.argval for step in _instructions(function.__code__) if step.opname.endswith(("_GLOBAL", "_NAME"))}
    globals_ = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    cells = [_content(cell) for cell in function.__closure__ or ()]
    return globals_, cells, function.__defaults__, function.__kwdefaults__ or {}, vars(function)


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet, and may get any.
        return []


def _writes(function: FunctionType) -> bool:
    outer = function.__code__.co_freevars
    return any(
        step.opname in _WRITING
        or (step.opname == "STORE_DEREF" and step.argval in outer)
        or (step.opcode in dis.hasname and step.argval in _REACHING_OUT)
        for step in _instructions(function.__code__)
    )


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
