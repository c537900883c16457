"""OnlineKnapsackDepartures-v0, single and vector: bookings of one resource with no wait, of which less is shown."""

from okp_gym.envs.bookings import BookingsEnv, BookingsVectorEnv
from okp_gym.problem.shapes import Problem


class DeparturesEnv(BookingsEnv):
    """As OnlineKnapsack-v0, but each job gives its room back after its duration. The default source is `ClusterJobs`.

    Observation: the same four numbers, where a density is value over weight and duration, and the utilization is what
        is in use now. Then d/(d + m), for the job's duration d and the mean m of those seen so far, and the mean
        utilization that is already committed over its stay.
    Reward: the accepted value over U·B·T, where T runs from the first arrival to the last departure.
    End: `terminated` when the jobs run out.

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
