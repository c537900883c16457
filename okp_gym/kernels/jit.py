"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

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
    return cast(_Function, compiled)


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
