"""The tasks' ids for `gym.make` and `gym.make_vec`, which give the training episodes."""

import inspect
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator

from okp_gym.envs.setup import fixed_by_task
from okp_gym.problem.shapes import ENVIRONMENTS
from okp_gym.suite.catalog import task_named, tasks


def register() -> None:
    """Register each id with nothing but text, so that its spec has a JSON form and no data is read."""
    for id in tasks:
        gym.register(
            id,
            entry_point=f"{__name__}:single",
            vector_entry_point=f"{__name__}:vector",
            kwargs={"task": id},
            order_enforce=False,
            disable_env_checker=True,
        )


def single(task: str, **arguments: Any) -> Any:
    return _environment(task, "entry_point", arguments)


def vector(task: str, **arguments: Any) -> Any:
    return _environment(task, "vector_entry_point", arguments)


def _environment(id: str, entry_point: str, arguments: dict[str, Any]) -> Any:
    task = task_named(id)
    kind = load_env_creator(getattr(gym.spec(ENVIRONMENTS[task.problem]), entry_point))
    left_open = inspect.signature(kind).parameters.keys() - {"source", "horizon"}
    for name in arguments:
        if name not in left_open:
            raise fixed_by_task(id, name, task.problem)
    horizon = task.horizon if arguments.get("reveal_horizon", True) else None
    return kind(source=task.train, horizon=horizon, **arguments)
