"""Copies of a user's function or object, on which a trial call leaves no trace in the original.

`copy.deepcopy` shares functions, classes and modules, and with them the closures, globals and class attributes in which
a policy may remember things. A round trip through cloudpickle copies those too.
"""

import io
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from okp_gym.policies.inheritance import is_stock_model

# No policy keeps its memory in the code of these. Their objects are copied like any others.
_SHARED = sys.stdlib_module_names | {"okp_gym", "baselines", "gymnasium", "numpy", "scipy", "pandas", "sklearn"}
_SHARED |= {"torch", "torchrl", "tensordict", "tianshou", "jax", "flax", "tensorflow", "keras", "cloudpickle"}
_SHARED |= {"stable_baselines3", "sb3_contrib"}
_REGISTRY = threading.Lock()  # Cloudpickle has one list of modules for the whole process.


def copier(thing: object) -> Callable[[], Any]:
    """Return a function that makes a new copy at each call. What cannot be pickled raises an exception here."""
    file = io.BytesIO()
    models: list[object] = []

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if isinstance(part, FunctionType | type | ModuleType):
                _pickle_by_value(part, registered)
            if not is_stock_model(part):
                return None
            models.append(part)  # It remembers nothing, and holds a whole environment.
            return len(models) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> object:
            return models[number]

        def find_class(self, module: str, name: str) -> Any:
            found = super().find_class(module, name)
            if not name.startswith("_make_skeleton_"):
                return found
            # Given a class's tracking id, cloudpickle would hand back the original, with its members overwritten.
            return lambda *arguments: found(*arguments[:-2], None, arguments[-1])

    with _REGISTRY, ExitStack() as registered:
        Writer(file).dump(thing)
    return lambda: Reader(io.BytesIO(file.getvalue())).load()


def _pickle_by_value(code: Any, registered: ExitStack) -> None:
    """Have cloudpickle copy the module that some code is from, which it would otherwise only name."""
    name = code.__name__ if isinstance(code, ModuleType) else str(code.__module__)
    is_settled = name.partition(".")[0] in _SHARED or name in cloudpickle.list_registry_pickle_by_value()
    if name in sys.modules and not is_settled:
        cloudpickle.register_pickle_by_value(sys.modules[name])
        registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
