"""Module paths that users' stored files hold, and where those modules are now.

An environment's spec names its entry point and its wrappers by module, and a pickle does so for every class in it.
"""

import importlib
import sys

_MOVED = {
    "bounds": "problem.bounds",
    "env": "envs.single",
    "fairness": "envs.ctif_penalty",
    "instance": "problem.instance",
    "optimum": "problem.optimum",
    "results": "evaluation.results",
    "shield": "envs.shield_wrapper",
    "vector": "envs.vector",
    "window": "problem.window",
}


def register() -> None:
    """Make each former path a second name of its module."""
    for former, present in _MOVED.items():
        module = importlib.import_module(f"okp_gym.{present}")
        sys.modules[f"okp_gym.{former}"] = module
        setattr(sys.modules["okp_gym"], former, module)
