"""A copy of a user's function or object, on which a trial call leaves no trace in the original.

`copy.deepcopy` shares functions, classes and modules, and with them the closures, globals and class attributes in which
a policy may remember things. So data is copied by pickling, and the code that it refers to is rebuilt.
"""

import io
import pickle
import sys
from types import CellType, FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

from okp_gym.policies.memory import is_plain, is_stock_model, package_of, reach_of

# No policy keeps its memory in the code of these. Their objects are copied like any others.
_SHARED = sys.stdlib_module_names | {"okp_gym", "baselines", "gymnasium", "numpy", "scipy", "pandas", "sklearn"}
_SHARED |= {"torch", "torchrl", "tensordict", "tianshou", "jax", "flax", "tensorflow", "keras"}


class _Writer(pickle.Pickler):
    """Writes the data, and only a number for each piece of code."""

    def __init__(self, thing: object) -> None:
        self.file = io.BytesIO()
        self.code: list[Any] = []
        super().__init__(self.file)
        self.dump(thing)

    def persistent_id(self, part: object) -> int | None:
        if not (isinstance(part, FunctionType | type | ModuleType) or is_stock_model(part)):
            return None
        self.code.append(part)
        return len(self.code) - 1


def data_of(thing: object) -> bytes:
    """Equal before and after a call, if that changed nothing in it."""
    return _Writer(thing).file.getvalue()


def copy_of(thing: Any, twins: dict[int, Any] | None = None) -> Any:
    """`twins` are the copies of code so far. What cannot be pickled, such as a generator, raises an exception."""
    known = {} if twins is None else twins
    writer = _Writer(thing)

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return _twin(writer.code[number], known)

    return Reader(io.BytesIO(writer.file.getvalue())).load()


def _twin(code: Any, twins: dict[int, Any]) -> Any:
    if id(code) in twins:
        return twins[id(code)]
    if package_of(code) in _SHARED or is_plain(code):
        return code
    if isinstance(code, ModuleType):
        module = twins[id(code)] = ModuleType(code.__name__)
        vars(module)["__getattr__"] = lambda name: copy_of(getattr(code, name), twins)
        return module
    return _twin_class(code, twins) if isinstance(code, type) else _twin_function(code, twins)


def _twin_function(function: FunctionType, twins: dict[int, Any]) -> FunctionType:
    cells = tuple(CellType() for _ in function.__code__.co_freevars)
    twin = twins[id(function)] = FunctionType(function.__code__, dict(function.__globals__), closure=cells)
    globals_, contents, twin.__defaults__, twin.__kwdefaults__, twin.__dict__ = copy_of(reach_of(function), twins)
    twin.__globals__.update(globals_)
    for cell, content in zip(cells, contents, strict=True):
        cell.cell_contents = content
    return twin


def _twin_class(kind: type, twins: dict[int, Any]) -> type:
    made_by_python = GetSetDescriptorType | MemberDescriptorType
    members = {name: member for name, member in vars(kind).items() if not isinstance(member, made_by_python)}
    twin: type = type(kind)(kind.__name__, copy_of(kind.__bases__, twins), members)
    twins[id(kind)] = twin
    for name, member in members.items():
        is_data = not (name.startswith(("__", "_abc")) or hasattr(member, "__get__"))
        if is_data or isinstance(member, FunctionType):
            setattr(twin, name, copy_of(member, twins))
    return twin
