"""Which problem's observations a policy is shown, and the refusal of episodes that it was not made for."""

from typing import NamedTuple

from okp_gym.kernels.columns import BOOKING_SHIELD_NAMES, Names
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.functions import Function
from okp_gym.policies.protocol import PolicyLike
from okp_gym.problem.shapes import Layout, Problem, Shape


class View(NamedTuple):
    """A policy is shown the first so many `columns`, which are those of a `problem`, and perhaps its shield's."""

    columns: int
    shield: bool = False
    problem: Problem = Problem.ITEMS


def check_plays(adapted: AdaptedPolicy, shape: Shape, name: str = "the policy") -> View:
    """Refuse episodes that it was not made for. Returns what it is shown of them."""
    if adapted.is_shielded and not shape.is_one_knapsack:
        raise ValueError(
            f"the shield of {name} is for one knapsack, and does not carry over to jobs that leave or to "
            "bookings: give Shielded limits=okp_gym.Limits.of(source)"
        )
    if adapted.departures and not shape.departures:
        raise ValueError(f"{name} was trained on jobs that leave, and these items have no durations")
    if adapted.departures is False and shape.departures:
        raise ValueError(f"{name} was trained on resources that never come back, and these requests have durations")
    if adapted.booking_terms is not None:
        adapted.booking_terms.check_shape(shape)
    view = view_of(adapted, shape)
    if view is None:
        raise ValueError(f"{name} {_mismatch(adapted, shape)}")
    return view


def check_plays_any(adapted: AdaptedPolicy, resources: int) -> None:
    """Refuse a policy that no kind of request would suit, before the first has shown its kind."""
    shapes = [Shape(resources), Shape(resources, departures=True), Shape(resources, departures=True, ahead=True)]
    if not any(view_of(adapted, shape) for shape in shapes):
        check_plays(adapted, shapes[bool(adapted.departures)])


def check_plays_its_own(policy: PolicyLike, names: Names) -> None:
    """Refuse a stored agent that cannot play the problem that it states. `names` are its network's columns."""
    adapted = AdaptedPolicy.of(policy)
    resources = max(sum(name.startswith("load_") for name in names), 1)
    departures = bool(adapted.departures)
    shape = Shape(resources, departures, ahead=departures and adapted.problem is Problem.BOOKINGS)
    if view_of(adapted, shape) is None:
        raise ValueError("its columns are not those of its problem and its wrappers")
    check_plays(adapted, shape)


def view_of(adapted: AdaptedPolicy, shape: Shape) -> View | None:
    """Return what a policy is shown of such episodes, if it can play them: everything, unless it was made for less."""
    layouts = _layouts(adapted, shape)
    offers: list[tuple[Layout, Names]] = [(layout, ()) for layout in layouts]
    if adapted.booking_terms is not None:
        offers += [(layout, BOOKING_SHIELD_NAMES) for layout in layouts if layout.problem is not Problem.ITEMS]
    declared = adapted.adviser.observation_names
    for layout, appended in offers:
        names = layout.names + appended
        if names == declared or (declared is None and adapted.adviser.takes(len(names))):
            return View(layout.columns, bool(appended), layout.problem)
    return None


def _mismatch(adapted: AdaptedPolicy, shape: Shape) -> str:
    offered = _layouts(adapted, shape)[0].names
    missing = [name for name in adapted.observation_names or () if name not in offered]
    cause = f"expects {adapted.columns} numbers in an observation, not {len(offered)}."
    function = adapted.innermost.adapter
    if isinstance(function, Function) and adapted.columns is None:
        cause = str(function.failure(len(offered)))
    elif missing and adapted.columns == len(offered):
        cause = f"expects the column {missing[0]} in an observation."
    durations = "" if shape.departures else ", and no durations"
    return (
        f"{cause} If it trained under Shortlist, Forecast, CTIFPenalty or Shield, pass "
        "baselines.under_wrappers(policy, env), or wrap it in baselines.UnderCTIF or baselines.Shielded with the same "
        f"settings. Otherwise it is for another problem: these items have {shape.resources} resource(s){durations}."
    )


def _layouts(adapted: AdaptedPolicy, shape: Shape) -> list[Layout]:
    """Return the layouts that a policy may have been made for: the episodes' own, and then the simpler ones."""
    problems = list(Problem)
    simpler = problems[: problems.index(shape.problem)]
    candidates = [shape.problem, *reversed(simpler)] if adapted.problem is None else [adapted.problem]
    return [Layout(problem, shape.resources) for problem in candidates]
