"""The command and the versions behind a result."""

import platform
import shlex
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGES = ("okp-gym", "gymnasium", "numpy", "numba", "scipy", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def command() -> str:
    """The `okp` command, or the script that asked for a report."""
    program = Path(sys.argv[0])
    return shlex.join([*(["okp"] if program.stem == "okp" else ["python", program.name]), *sys.argv[1:]])
