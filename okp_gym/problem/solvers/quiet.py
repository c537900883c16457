"""Keeping HiGHS's debugging lines, which no option turns off, from the standard output."""

import ctypes
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STDOUT = 1
_DEBUGGING = re.compile(rb"Highs\w*::.*\n")
_in_use = threading.Lock()


@contextmanager
def without_debugging_lines() -> Iterator[None]:
    """Filter HiGHS's debugging lines out of the standard output.

    Whatever else is printed meanwhile, as by another thread, comes out at the end.
    """
    with ExitStack() as stack:
        if _in_use.acquire(blocking=False):
            stack.callback(_in_use.release)
            with suppress(OSError):  # There is no standard output, or no place for a temporary file.
                stack.enter_context(_filtering())
        yield


@contextmanager
def _filtering() -> Iterator[None]:
    with os.fdopen(os.dup(_STDOUT), "wb") as original, tempfile.TemporaryFile() as held:
        _flush_c_buffers()
        os.dup2(held.fileno(), _STDOUT)
        try:
            yield
        finally:
            _flush_c_buffers()
            os.dup2(original.fileno(), _STDOUT)
            held.seek(0)
            original.write(_DEBUGGING.sub(b"", held.read()))


def _flush_c_buffers() -> None:
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
