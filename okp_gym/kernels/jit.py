"""How kernels are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba notices a change only in a kernel's own file, but kernels inline each other's rules.
_EDITION = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: _Function, nogil: bool = False) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    function.__qualname__ += f"_{_EDITION:08x}"  # The cache file takes this name.
    try:
        return cast(_Function, numba.njit(cache=True, error_model="numpy", nogil=nogil)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return cast(_Function, numba.njit(error_model="numpy", nogil=nogil)(function))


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
