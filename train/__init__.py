"""The `okp` command: fitting, agents, experiments and reports. Scripts may use the names in `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from train.experiments.comparing import write_report

__all__ = ["write_report"]
_HOMES = {"write_report": "train.experiments.comparing"}


def __getattr__(name: str) -> Any:
    """Each is imported when it is first used, so that `okp --help` loads nothing heavy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'train' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
