"""OnlineKnapsackDepartures-v0, single and vector: bookings of one resource with no wait, of which less is shown."""

from okp_gym.envs.bookings import BookingsEnv, BookingsVectorEnv
from okp_gym.problem.shapes import Problem


class DeparturesEnv(BookingsEnv):
    """OnlineKnapsack-v0 with jobs that give their room back after some duration.

    A density is the value per weight and time. The observation has two more numbers. `stay` is the job's duration d as
    d/(d + m), for the mean duration m so far. `committed` is the mean utilization that is already committed over its
    stay.

    The reward is the accepted value divided by the most that the episode could hold at density U. The episode
    terminates when the jobs run out. The default source is `ClusterJobs()`.

    >>> import gymnasium as gym
    >>> from okp_gym import Instance
    >>> env = gym.make("OnlineKnapsackDepartures-v0")
    >>> obs, info = env.reset(options={"instance": Instance([4, 8], [1, 1], arrivals=[0, 2], durations=[2, 2])})
    >>> [env.step(1)[-1]["value"] for _ in range(2)]
    [4.0, 12.0]
    """

    problem = Problem.JOBS


class DeparturesVectorEnv(BookingsVectorEnv):
    """What `gym.make_vec` builds. It equals `SyncVectorEnv` over the single environment, step for step."""

    problem = Problem.JOBS
