"""The `okp` command: fitting, agents, experiments and reports. Scripts may use the names in `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from train.experiments.comparing import write_report
    from train.experiments.scripting import fit_agent, fit_predictor

__all__ = ["fit_agent", "fit_predictor", "write_report"]
_HOMES = {"fit_agent": "scripting", "fit_predictor": "scripting", "write_report": "comparing"}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first used, so that `okp --help` loads nothing heavy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'train' has no attribute {name!r}")
    return getattr(import_module(f"train.experiments.{_HOMES[name]}"), name)
