"""The episodes on which a rival is tuned."""

from collections.abc import Iterable

from okp_gym.problem import Batch, Bounds, Instance, is_one_knapsack, not_for_jobs


def training_batch(episodes: Iterable[Instance], bounds: tuple[float, float], for_jobs: bool = False) -> Batch:
    instances = list(episodes)
    if not instances:
        raise ValueError("tuning needs at least one episode")
    if not for_jobs and not all(map(is_one_knapsack, instances)):
        raise not_for_jobs("tuned pacing")
    return Batch(instances, Bounds.of(bounds), clip=True)
