"""Noticing that a user's function or object remembers things between calls, and making it forget them again.

Episodes are played side by side, and a function is first tried on made-up observations. Both are harmless only to a
policy without memory.
"""

import copy
import functools
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from okp_gym import checks

_MOST_OBJECTS = 100_000
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CONTAINERS = (list, deque, set, dict, np.ndarray)
_PLAIN = (bool, int, float, str, type(None), np.generic)


class Memory:
    """What a user's code can reach and change: attributes, closures, the globals that it names, and their content.

    Libraries' objects, such as models and random generators, are not looked into.
    """

    def __init__(self, root: object) -> None:
        self._containers: list[tuple[Any, Any]] = []  # Each with a copy of its content.
        self._attributes: list[tuple[object, str, Any]] = []
        self._globals: list[tuple[dict[str, Any], str, Any]] = []
        self._holds_iterator = False
        waiting = [root]
        visited: dict[int, object] = {}
        while waiting and len(visited) < _MOST_OBJECTS:
            found = waiting.pop()
            if not isinstance(found, _PLAIN) and id(found) not in visited:
                visited[id(found)] = found
                waiting += self._record(found)

    def has_changed(self) -> bool:
        """An iterator does not tell where it stands, so whatever holds one counts as changed."""
        return (
            self._holds_iterator
            or any(not _same_content(container, was) for container, was in self._containers)
            or any(getattr(holder, name, None) is not was for holder, name, was in self._attributes)
            or any(names.get(name) is not was for names, name, was in self._globals)
        )

    def restore(self) -> None:
        for container, was in self._containers:
            if not _same_content(container, was):
                _refill(container, was)
        for holder, name, was in self._attributes:
            if getattr(holder, name, None) is not was:
                setattr(holder, name, was)
        for names, name, was in self._globals:
            names[name] = was

    def _record(self, found: Any) -> list[Any]:
        """Returns what can be reached from there."""
        if isinstance(found, np.ndarray):
            if found.flags.writeable:
                self._containers.append((found, found.copy()))
            return []
        if isinstance(found, _CONTAINERS):
            self._containers.append((found, copy.copy(found)))
            return list(found.values() if isinstance(found, dict) else found)
        if isinstance(found, tuple):
            return list(found)
        if isinstance(found, functools.partial):
            return [found.func, found.args, found.keywords]
        if isinstance(found, types.MethodType):
            return [found.__self__, found.__func__]
        if isinstance(found, types.FunctionType):
            return self._record_function(found) if is_users(found) else []
        if isinstance(found, Iterator):
            self._holds_iterator |= not hasattr(found, "write")  # An open file is an iterator too.
            return []
        if isinstance(found, type):
            members = {name: member for kind in found.__mro__ if is_users(kind) for name, member in vars(kind).items()}
            self._record_attributes(found, [name for name, member in members.items() if checks.is_number(member)])
            return [member for name, member in members.items() if callable(member) or not name.startswith("__")]
        if isinstance(found, types.SimpleNamespace) or is_users(type(found)):
            slots = self._record_attributes(found, getattr(found, "__slots__", ()))
            return [getattr(found, "__dict__", None), type(found), *slots]
        return []

    def _record_attributes(self, holder: object, names: Iterable[str]) -> list[Any]:
        found = [(holder, name, getattr(holder, name)) for name in names if hasattr(holder, name)]
        self._attributes += found
        return [content for _, _, content in found]

    def _record_function(self, function: types.FunctionType) -> list[Any]:
        reached = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                reached += self._record_attributes(cell, ["cell_contents"])
        names = function.__globals__
        named = [(names, name, names[name]) for name in _names_in(function.__code__) if name in names]
        self._globals += named
        reached += [content for _, _, content in named]
        return [*reached, function.__dict__, function.__defaults__, function.__kwdefaults__]


@contextmanager
def forgetting(root: object) -> Iterator[Memory]:
    """Whatever the calls in this block leave in the user's memory is taken out again."""
    memory = Memory(root)
    try:
        yield memory
    finally:
        memory.restore()


def is_ours(code: type | types.FunctionType) -> bool:
    return (code.__module__ or "").partition(".")[0] in ("okp_gym", "baselines")


def is_users(code: type | types.FunctionType) -> bool:
    """Whether a class or function is neither this project's nor an installed library's."""
    module = code.__module__ or ""
    if module == "builtins":  # So are classes that were defined in `exec`.
        return isinstance(code, types.FunctionType) or "__module__" in vars(code)
    if is_ours(code) or module in sys.builtin_module_names:
        return False
    return not str(getattr(sys.modules.get(module), "__file__", "")).startswith(_LIBRARIES)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


def _same_content(container: Any, was: Any) -> bool:
    if isinstance(container, np.ndarray):
        return container.tobytes() == was.tobytes()
    if isinstance(container, set):
        return bool(container == was)
    if isinstance(container, dict):
        return container.keys() == was.keys() and all(container[key] is was[key] for key in was)
    return len(container) == len(was) and all(now is before for now, before in zip(container, was, strict=True))


def _refill(container: Any, was: Any) -> None:
    if isinstance(container, np.ndarray):
        container[...] = was
        return
    container.clear()
    if isinstance(container, dict):
        for key, content in was.items():
            container[key] = content
    elif isinstance(container, set):
        container.update(was)
    else:
        container.extend(was)
