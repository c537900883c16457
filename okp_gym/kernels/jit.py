"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba notices a change only in a kernel's own file, but kernels inline each other's rules.
# Nor does it tell code with bounds checks from code without.
_EDITION = bool(numba.config.BOUNDSCHECK) ^ zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
)


class _ForgivingCache(FunctionCache):
    """Numba's own raises on a file that was cut short, or a disk that is full. Either costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: _Function, nogil: bool = False) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_EDITION:08x}"  # The cache file takes this name.
    compiled = numba.njit(error_model="numpy", nogil=nogil)(function)
    with suppress(RuntimeError):  # Neither the install folder nor the user's cache folder is writable.
        compiled._cache = _ForgivingCache(function)
    as_it_is = numba.config.DISABLE_JIT or _is_plain(function.__annotations__.get("return"))
    return cast(_Function, compiled if as_it_is else _interruptible(compiled))


def _is_plain(kind: Any) -> bool:
    return all(map(_is_plain, get_args(kind))) if get_origin(kind) is tuple else kind in (None, bool, int, float)


def _interruptible(compiled: Any) -> Callable[..., Any]:
    """Numba runs Python code to hand back an array, and a Ctrl-C noticed there comes out as a `SystemError`."""

    @wraps(compiled.py_func)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            return compiled(*args, **kwargs)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    call._numba_type_ = numba.typeof(compiled)  # type: ignore[attr-defined]  # So that kernels can call it too.
    return call


def long_kernel(function: _Function) -> _Function:
    """A kernel during which other threads may run."""
    return kernel(function, nogil=True)


def rule(function: _Function) -> _Function:
    """Mark a function that allocates nothing: kernels inline it, and Python may call it as it is."""
    return cast(_Function, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function))


@rule
def index(position: int) -> np.uint64:
    """A position that is known not to be negative, so that indexing need not look for one counted from the end."""
    return np.uint64(position)
