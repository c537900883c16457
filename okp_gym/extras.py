"""Optional dependencies."""

from importlib.util import find_spec

_MODULES = {
    "tables": ("openpyxl", "pyarrow"),
    "train": ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"),
    "cluster": ("distributed",),
}


class MissingExtra(ImportError):
    """A feature needs packages that were not installed."""


def require(extra: str, purpose: str, *modules: str) -> None:
    """Raise a one-line error unless the extra's modules, or just the ones named, can be imported."""
    if not all(find_spec(module) for module in modules or _MODULES[extra]):
        raise MissingExtra(f'{purpose} needs the "{extra}" extra: in a clone of okp-gym, run pip install ".[{extra}]"')
