"""The command and the versions behind a result."""

import platform
import shlex
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = ("okp-gym", "gymnasium", "numpy", "numba", "scipy", "torch", "stable-baselines3", "sb3-contrib")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def command() -> str:
    return shlex.join(["okp", *sys.argv[1:]])
