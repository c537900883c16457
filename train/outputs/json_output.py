"""Under `--json`, standard output holds the result and nothing else."""

import ctypes
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import Any

_STDOUT = 1
_STDERR = 2
_held: ContextVar[list[str]] = ContextVar("held")


def print_json(content: Any) -> None:
    """Hold the JSON for the enclosing `json_only` to print when it ends."""
    from okp_gym.storage import plain

    text = json.dumps(plain(content), indent=1)
    _held.get().append(text)


@contextmanager
def json_only() -> Iterator[None]:
    """Whatever a policy, a solver in C or a child process prints goes to standard error. The JSON comes at the end."""
    held: list[str] = []
    token = _held.set(held)
    _flush()
    original = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(original, _STDOUT)
        os.close(original)
        _held.reset(token)
        for text in held:
            print(text)


def _flush() -> None:
    """Empty Python's buffer, and those that the C library keeps."""
    sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
