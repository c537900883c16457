"""The tasks. Any change to one that could change a result needs a new version in its id."""

from collections.abc import Iterator, Mapping
from functools import partial

from okp_gym import syntax
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.progress import CLOCK, EXACT, Timekeeping
from okp_gym.problem.shapes import Problem
from okp_gym.sources.drifting import Drifting
from okp_gym.sources.power_law import PowerLaw
from okp_gym.suite import published
from okp_gym.suite.task import Task

_PAPER = "Lechowicz, Sengupta, Sun, Kamali and Hajiesmaili, Time Fairness in Online Knapsack Problems, ICLR 2024"
_CLOUD = f"{_PAPER}; Reiss et al., Heterogeneity and Dynamicity of Clouds at Scale, SoCC 2012"
_READ_OFF = "The task's bounds were read off the whole log, which an online policy could not do."
_OVERHANG = (
    "Each month starts with an empty hotel, although 9% of the nights fall after their month's end, so earnings are "
    "overstated."
)


def _power_law(_: object) -> PowerLaw:
    return PowerLaw(items=500, bounds=(1, 500), exponent=2.0, max_weight=0.05)


def _drifting(_: object) -> Drifting:
    return Drifting(items=500, bounds=(1, 500), persistence=0.9, noise=0.5, max_weight=0.05)


_TASKS = (
    Task(
        id="okp/PowerLaw-v0",
        about="500 independent items",
        citation=_PAPER,
        bounds=Bounds(1.0, 500.0),
        timekeeping=EXACT,
        test_episodes=2000,
        digest="85ebc3b29bca6912",
        build=_power_law,
    ),
    Task(
        id="okp/Drifting-v0",
        about="demand that drifts between episodes",
        bounds=Bounds(1.0, 500.0),
        timekeeping=Timekeeping.counting(599),  # The mean of 500·exp(0.6a), for a standard normal a.
        test_episodes=1000,
        digest="b8de6bf9e3dfb52d",
        build=_drifting,
    ),
    Task(
        id="okp/Cloud10-v0",
        about="the paper's traces values10",
        citation=_CLOUD,
        bounds=Bounds(10.0, 5000.0),
        timekeeping=CLOCK,
        test_episodes=26,
        digest="f8358669bfcca016",
        publication=published.CLOUD,
        files=published.cloud_files("values10"),
        build=partial(published.cloud_traces, "values10"),
    ),
    Task(
        id="okp/Cloud50-v0",
        about="the paper's traces values50",
        citation=_CLOUD,
        bounds=Bounds(10.0, 50000.0),
        timekeeping=CLOCK,
        test_episodes=26,
        digest="d0293779b9707bec",
        publication=published.CLOUD,
        files=published.cloud_files("values50"),
        build=partial(published.cloud_traces, "values50"),
    ),
    Task(
        id="okp/Tokens-v0",
        about="Azure's requests under a token budget",
        citation="Patel et al., Splitwise, ISCA 2024 (data under CC BY 4.0)",
        bounds=Bounds(39 / 14089, 93 / 95),
        timekeeping=EXACT,
        test_episodes=12,
        digest="f61c1d420063f932",
        publication=published.AZURE,
        files=published.AZURE.names,
        build=published.token_budgets,
        notes=(_READ_OFF,),
    ),
    Task(
        id="okp/Cluster-v0",
        about="values10 as jobs that leave",
        citation=_CLOUD,
        problem=Problem.JOBS,
        bounds=Bounds(1.0, 10.0),
        timekeeping=CLOCK,
        test_episodes=26,
        digest="758ac0aee091e83e",
        publication=published.CLOUD,
        files=published.cloud_files("values10"),
        build=partial(published.cloud_traces, "values10", jobs_leave=True),
    ),
    Task(
        id="okp/Hotel-v0",
        about="a resort's bookings for 100 rooms",
        citation="Antonio, de Almeida and Nunes, Hotel booking demand datasets, Data in Brief 22, 2019 (CC BY 4.0)",
        problem=Problem.BOOKINGS,
        bounds=Bounds(0.26 / published.DAY, 508 / published.DAY),
        timekeeping=Timekeeping.counting(1059),  # The mean of the training months.
        test_episodes=12,
        digest=published.HOTEL_DIGEST,
        publication=published.HOTEL,
        files=published.HOTEL.names,
        build=published.hotel_months,
        notes=(_READ_OFF, _OVERHANG),
        time_unit=1.0,
    ),
    Task(
        id="okp/Airline-v0",
        about="Topaloglu's network rm_200_4_1.2_4.0",
        citation=(
            "Topaloglu, Using Lagrangian Relaxation to Compute Capacity-Dependent Bid Prices in Network Revenue "
            "Management, Operations Research 57, 2009"
        ),
        problem=Problem.BOOKINGS,
        bounds=Bounds(672.0, 8928.0),
        timekeeping=CLOCK,
        test_episodes=2000,
        digest="04530b51636b0e27",
        publication=published.AIRLINE,
        files=published.AIRLINE.names,
        build=published.airline,
    ),
)


class _Catalog(Mapping[str, Task]):
    """The tasks by id, as in `okp_gym.tasks["okp/Cloud10-v0"]`."""

    def __getitem__(self, id: str) -> Task:
        try:
            return task_named(id)
        except ValueError as error:
            raise KeyError(*error.args) from None

    def __iter__(self) -> Iterator[str]:
        return (task.id for task in _TASKS)

    def __len__(self) -> int:
        return len(_TASKS)

    def __repr__(self) -> str:
        return "\n".join(map(repr, _TASKS))


tasks: Mapping[str, Task] = _Catalog()


def task_named(id: str) -> Task:
    for task in _TASKS:
        if task.id == id:
            return task
    raise syntax.unknown("task", str(id), tasks)
