"""The shield for jobs and bookings wherever it is played, and its limits."""

import copy
import math
import pickle
from dataclasses import replace
from datetime import datetime, timedelta

import gymnasium as gym
import numpy as np
import pytest
from plain_calendar import offer
from plain_shield import KINDS, crowded, fractional_optimum, requests_of

import okp_gym as okp
from baselines import ZCL, ConstantPrice, PrimalDual, Shielded, UnderCTIF, under_wrappers
from okp_gym import Limits
from train.experiments.specs import Spec
from train.inputs.data import Data

JOBS = "OnlineKnapsackDepartures-v0"
BOOKINGS = "OnlineKnapsackBookings-v0"
PLACES = [(JOBS, kind) for kind in KINDS[1:4:2]] + [(BOOKINGS, kind) for kind in (*KINDS[2::3], KINDS[4], KINDS[10])]


class Erratic:
    """Any mistake in a column, the shield's included, is likely to change a decision."""

    def __init__(self, columns):
        self.observation_space = gym.spaces.Box(0, 1, (columns,), np.float64)
        self.weights = np.linspace(20, 70, columns)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return (np.sin(observation @ self.weights) > 0.7).astype(int), state


def takes_low(obs):
    return obs[:, 0] < 0.4


takes_low.memoryless = True


def traces_of(kind):
    return okp.Traces([crowded([k, KINDS.index(kind)], *kind, count=28 + k) for k in range(3)])


def in_single(env, policy, instance):
    obs, _ = env.reset(options={"instance": instance})
    values = []
    overridden = 0
    for _ in range(len(instance)):
        obs, _, _, _, info = env.step(int(policy.predict(obs[None])[0][0]))
        values.append(info["value"])
        overridden += info["shield_override"]
    return values, overridden


def in_vector(envs, policy, traces):
    envs.reset(seed=0)
    for row, instance in enumerate(traces):
        obs, _ = envs.reset(options={"instance": instance, "reset_mask": np.arange(len(traces)) == row})
    values = []
    for _ in range(max(map(len, traces))):
        obs, _, _, _, infos = envs.step(policy.predict(obs)[0])
        values.append(infos["value"].copy())
    return [[step[row] for step in values[: len(instance)]] for row, instance in enumerate(traces)]


@pytest.mark.parametrize(("name", "kind"), PLACES)
@pytest.mark.parametrize("advice", ["curve", "columns", "fairness"])
@pytest.mark.parametrize("alpha", [0, 0.35])
def test_every_way_to_play_makes_the_same_decisions(name, kind, advice, alpha, tmp_path):
    traces = traces_of(kind)
    limits = Limits.of(traces)

    def wrapped(env):
        env = okp.Shield(env, alpha=alpha, limits=limits)
        return okp.CTIFPenalty(env, 0.6, enforce=True) if advice == "fairness" else env

    env = wrapped(gym.make(name, source=traces, horizon=25))
    envs = wrapped(gym.make_vec(name, len(traces), source=traces, horizon=25))
    agent = Erratic(env.observation_space.shape[0])
    if advice == "curve":
        agent = ConstantPrice(traces.bounds, traces.bounds.high / 2)
    inner = UnderCTIF(agent, traces.bounds, 0.6, enforce=True) if advice == "fairness" else agent
    policies = {
        "rewrapped": under_wrappers(agent, env),
        "shielded": Shielded(inner, traces.bounds, alpha=alpha, limits=limits),
    }
    results = okp.evaluate(policies, traces, horizon=25, time_limit=0)

    singly, overridden = zip(*(in_single(env, agent, instance) for instance in traces), strict=True)
    assert sum(overridden)
    assert in_vector(envs, agent, traces) == list(singly)
    for label, policy in policies.items():
        assert results[label].values.tolist() == [values[-1] for values in singly]
        assert results[label].guarantee == env.get_wrapper_attr("competitive_ratio")
        assert results[label].claims.window == (pytest.approx((0, alpha)) if alpha else None)
        assert not (alpha and results[label].violations.any())
        steady = okp.Admission(policy, traces[0].capacity, horizon=25)
        desk = okp.Admission(policy, traces[0].capacity, horizon=25)
        for i, value in enumerate(singly[0]):
            assert offer(desk, traces[0], i) == offer(steady, traces[0], i)
            assert desk.value == value
            desk.save(tmp_path / "desk.json")
            desk = okp.Admission.restore(tmp_path / "desk.json", policy)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [0, 0.5, 2, None])
@pytest.mark.parametrize("alpha", [0, 0.35])
def test_a_quote_is_the_lowest_density_that_is_accepted(kind, level, alpha):
    traces = traces_of(kind)
    instance = traces[0]
    low, high = traces.bounds
    limits = replace(Limits.of(traces), max_price=100 * high, max_price_by_size=None)
    policy = PrimalDual(traces.bounds, limits, alpha=alpha)
    if level is not None:
        advice = ConstantPrice(traces.bounds, low * (high / low) ** level)
        policy = Shielded(advice, traces.bounds, alpha=alpha, limits=limits)
    desk = okp.Admission(policy, instance.capacity)
    for i, density in enumerate(instance.densities):
        before = copy.deepcopy(desk)
        decision = offer(desk, instance, i)
        if not density:
            continue
        assert decision.accepted == (density >= decision.price * (1 - 1e-9))
        if low * 1.001 < decision.price < high / 1.001:
            for factor in (1 - 1e-6, 1 + 1e-6):
                repriced = copy.copy(instance)
                vars(repriced)["values"] = instance.values * decision.price * factor / density
                assert offer(copy.deepcopy(before), repriced, i).accepted == (factor > 1)


@pytest.mark.parametrize("kind", KINDS[1:5])
def test_the_guarantee_outlasts_early_releases(kind):
    traces = traces_of(kind)
    policy = Shielded(takes_low, traces.bounds, limits=Limits.of(traces))
    for instance in traces:
        desk = okp.Admission(policy, instance.capacity)
        for i in range(len(instance)):
            if offer(desk, instance, i).accepted and i % 2:
                desk.release(i)
        assert fractional_optimum(requests_of(instance)) <= policy.competitive_ratio * desk.value / instance.capacity


@pytest.mark.slow
@pytest.mark.parametrize("advice", [ZCL((1, 10)), takes_low, None])
def test_a_desk_does_not_grow_with_its_past(advice, tmp_path):
    limits = Limits(0.25, 40, min_duration=1)
    desk = okp.Admission(Shielded(advice, (1, 10), limits=limits) if advice else PrimalDual((1, 10), limits), 4)
    sizes = []
    for now in range(1000, 2600):
        duration = 1 + now % 4
        desk.offer((1 + now % 10) * duration, 1, booked=now / 4, time=now / 4 + now % 8, duration=duration)
        if now in (1399, 2599):
            desk.save(tmp_path / "desk.json")
            sizes.append(np.array([len(pickle.dumps(desk)), (tmp_path / "desk.json").stat().st_size]))
    assert (sizes[1] < 1.2 * sizes[0]).all()


def test_a_function_that_begins_to_remember_late_is_restored_with_its_memory(tmp_path):
    def fresh():
        seen = []

        def spoiled(obs):
            if obs[0, 0] > 0.9:
                seen.append(1)
            return obs[:, 0] > 0.5 * bool(seen)

        return spoiled

    desk = okp.Admission(fresh(), 10, bounds=(1, 10))
    assert [desk.offer(value, 1, time=0, duration=1).accepted for value in (2, 10, 2)] == [True, True, False]
    desk.save(tmp_path / "desk.json")
    assert not okp.Admission.restore(tmp_path / "desk.json", fresh()).offer(2, 1, time=0, duration=1).accepted


BOUNDS = (1, 100)
LIMITS = Limits(0.25, 600, min_duration=2, grid=1, max_price_by_size=200, resources=2)
USUAL = {"value": 4.0, "weight": [1, 1], "time": 3, "duration": 2}
BREACHES = {
    "max_weight": {"weight": [3, 1]},
    "max_price": {"weight": [1, 0.01]} | {"value": 8.0},
    "max_price_by_size": {"value": 50.0, "duration": 5},
    "min_duration": {"duration": 1},
    "grid": {"time": 3.5},
}


def pair(second):
    value, weight, time, duration = zip(USUAL.values(), (USUAL | second).values(), strict=True)
    return okp.Traces([okp.Instance(value, weight, 10, arrivals=time, durations=duration)], BOUNDS)


@pytest.mark.parametrize("limit", BREACHES)
def test_a_request_outside_the_limits_is_named_or_voids_the_guarantee(limit, tmp_path):
    traces = pair(BREACHES[limit])
    policy = Shielded(ZCL(BOUNDS), BOUNDS, limits=LIMITS)
    named = rf"item 1 \(value .* limit {limit}="
    with pytest.raises(ValueError, match=named):
        okp.evaluate({"it": policy}, traces)
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=named):
            okp.Shield(make(BOOKINGS, source=traces), limits=LIMITS).reset(seed=0)
        okp.Shield(make(BOOKINGS, source=traces, clip=True), limits=LIMITS).reset(seed=0)
    results = okp.evaluate({"it": policy}, traces, clip=True)
    assert results["it"].guarantee is None
    assert any("void" in note for note in results.notes)

    desk = okp.Admission(policy, [10, 10])
    desk.offer(**USUAL)
    before = pickle.dumps(desk)
    with pytest.raises(ValueError, match=f"the request .* limit {limit}="):
        desk.offer(**USUAL | BREACHES[limit])
    assert pickle.dumps(desk) == before

    desk = okp.Admission(policy, [10, 10], clip=True)
    desk.offer(**USUAL)
    assert not desk.notes
    desk.offer(**USUAL | BREACHES[limit])
    desk.save(tmp_path / "desk.json")
    assert "void" in okp.Admission.restore(tmp_path / "desk.json", policy).notes[0]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_generators_jobs_are_held_to_narrower_limits(make):
    env = make(JOBS)
    limits = Limits.of(env.unwrapped.source)
    okp.Shield(env).reset(seed=0)
    with pytest.raises(ValueError, match=r"item \d+ .* limit max_weight="):
        okp.Shield(make(JOBS), limits=replace(limits, max_weight=limits.max_weight / 2)).reset(seed=0)


@pytest.mark.parametrize(("unit", "origin"), [(0.1, 0.0), (0.1, 1234.7), (86_400.0, 1.7e9), (0.25, -1e6)])
def test_a_grid_is_found_in_any_unit(unit, origin):
    whole = crowded(5, 1, "grid", True, count=80)
    times = {name: origin + getattr(whole, name) * unit for name in ("arrivals", "booked")}
    scaled = okp.Instance(whole.values, whole.weights, whole.capacity, durations=whole.durations * unit, **times)
    traces = okp.Traces([scaled])
    limits = Limits.of(traces)
    assert limits.grid == unit
    policy = PrimalDual(traces.bounds, limits)
    in_steps = okp.Traces([whole])
    expected = okp.evaluate({"it": PrimalDual(in_steps.bounds, Limits.of(in_steps))}, in_steps, time_limit=0)["it"]
    results = okp.evaluate({"it": policy}, traces, time_limit=0)["it"]
    assert results.guarantee == pytest.approx(expected.guarantee)
    desk = okp.Admission(policy, scaled.capacity)
    for i in range(len(scaled)):
        offer(desk, scaled, i)
    assert desk.value == results.values[0] == expected.values[0]


def test_a_desk_takes_nights_as_dates():
    night = 86_400
    bounds = (50 / night, 500 / night)
    desk = okp.Admission(Shielded(ConstantPrice(bounds, 1), bounds, limits=Limits(0.1, 3500, grid=night)), 10)
    stay = {"booked": datetime(2025, 1, 1, 9, 41), "duration": timedelta(days=2)}
    assert desk.offer(200, 1, time=datetime(2025, 3, 1, 15), **stay).accepted  # With nothing packed, it must.
    assert not desk.offer(200, 1, time=datetime(2025, 4, 1, 15), **stay).accepted
    with pytest.raises(ValueError, match="between two steps"):
        desk.offer(200, 1, time=datetime(2025, 4, 1, 16), **stay)


@pytest.mark.parametrize("clip", [False, True])
def test_a_desk_notices_stays_that_overlap_only_by_rounding(clip):
    """On a grid the shield prices whole steps, so a sliver would shut out dear requests at no cost."""
    desk = okp.Admission(PrimalDual((1, 1000), Limits(0.5, 100, grid=0.1)), 2, clip=clip)
    for value, weight in ((1.5, 0.5), (99, 1)):
        assert desk.offer(value, weight, time=0.9, duration=0.1).accepted
    grazing = {"value": 100, "weight": 1, "time": 1 - 2e-15, "duration": 0.1}
    if clip:
        assert not desk.offer(**grazing).fits
        assert "void" in desk.notes[0]
    else:
        with pytest.raises(ValueError, match="between two steps"):
            desk.offer(**grazing)
        assert desk.offer(**grazing | {"time": 1.0}).fits


@pytest.mark.parametrize(
    ("wild", "shortest"),
    [
        ({"duration": 1e300}, 2),
        ({"duration": 1e-300}, 2),
        ({"time": 1e18}, 2),
        ({"time": 1e300}, 2),
        ({"value": 1e290}, 2),
        ({}, 1e15),
    ],
)
def test_wild_requests_under_clip_are_played_alike(wild, shortest):
    value, weight, time, duration = zip(*[one.values() for one in (USUAL, USUAL | wild) * 3], strict=True)
    instance = okp.Instance(value, weight, 10, arrivals=time, durations=duration, booked=[0] * 6)
    traces = okp.Traces([instance], BOUNDS, clip=True)
    policy = Shielded(ConstantPrice(BOUNDS, 0), BOUNDS, limits=Limits(0.25, 600, min_duration=shortest, resources=2))
    desk = okp.Admission(policy, [10, 10], clip=True)
    for i in range(len(instance)):
        offer(desk, instance, i)
    assert 0 < desk.value == okp.evaluate({"it": policy}, traces)["it"].values[0]


@pytest.mark.parametrize(("bounds", "max_weight"), [((1e-9, 1e9), 0.1), ((1, 10), 0.999), ((3, 3), 0.5)])
@pytest.mark.parametrize("times", [{"grid": 1}, {"min_duration": 1}])
def test_extreme_limits_keep_their_ratio(bounds, max_weight, times):
    limits = Limits(max_weight, 4 * bounds[1], **times)
    for price in (0, math.inf):
        policy = Shielded(ConstantPrice(bounds, min(price, 2 * bounds[1])), bounds, limits=limits)
        found = okp.stress(policy, bounds, rounds=1)
        assert found.ratio <= found.bound == policy.competitive_ratio < math.inf


def in_a_loop():
    Shielded(ZCL(BOUNDS), BOUNDS, limits=LIMITS).predict(np.zeros(13))


def in_env(**terms):
    return okp.Shield(gym.make(BOOKINGS, source=pair({})), **{"limits": LIMITS} | terms)


REFUSED = {
    "whole resource": lambda: PrimalDual(BOUNDS, Limits(1, 100)),
    "least ratio": lambda: Shielded(ZCL(BOUNDS), BOUNDS, 2, limits=LIMITS),
    "must be below 0.75": lambda: Shielded(ZCL(BOUNDS), BOUNDS, alpha=0.75, limits=LIMITS),
    "leaves no guarantee": lambda: PrimalDual(BOUNDS, LIMITS, alpha=0.9),
    "takes no price.*lone request": lambda: in_env(alpha=0.5, price=2),
    "one of the limits": lambda: in_env(max_weight=0.1),
    "need a min_duration or a grid": lambda: in_env(limits=Limits(0.1, 100, resources=2)),
    "resources=2": lambda: in_env(limits=Limits(0.1, 100, grid=1)),
    "goes innermost": lambda: okp.Shield(okp.CTIFPenalty(gym.make(JOBS), 0.5)),
    "needs each request's times": in_a_loop,
    "shield already": lambda: Shielded(PrimalDual(BOUNDS, LIMITS), BOUNDS, limits=LIMITS),
    "outermost": lambda: okp.evaluate({"it": UnderCTIF(PrimalDual(BOUNDS, LIMITS), BOUNDS, 0.5)}, pair({})),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_the_shield_cannot_do_is_refused_in_one_sentence(words):
    with pytest.raises(ValueError, match=words) as refusal:
        REFUSED[words]()
    assert ". " not in str(refusal.value)


def test_a_desk_is_not_restored_under_another_shield(tmp_path):
    desk = okp.Admission(Shielded(ZCL(BOUNDS), BOUNDS, limits=LIMITS), [10, 10])
    desk.offer(**USUAL)
    desk.save(tmp_path / "desk.json")
    for other in (ZCL(BOUNDS), PrimalDual(BOUNDS, LIMITS), Shielded(ZCL(BOUNDS), BOUNDS, 900, limits=LIMITS)):
        with pytest.raises(ValueError, match="another policy"):
            okp.Admission.restore(tmp_path / "desk.json", other)


def test_copies_and_specs_play_as_the_original():
    traces = traces_of(KINDS[7])
    limits = Limits.of(traces)
    data = Data(traces, "three episodes")
    wider = replace(limits, max_price=1e5, max_price_by_size=None)
    originals = {
        "curve:shield=true,ratio=1e6,max_price=1e5": Shielded(data.tuned_curve, traces.bounds, 1e6, limits=wider),
        "primal-dual": PrimalDual(traces.bounds, limits),
        "primal-dual:alpha=0.3": PrimalDual(traces.bounds, limits, alpha=0.3),
        "curve:shield=true,alpha=0.3": Shielded(data.tuned_curve, traces.bounds, alpha=0.3, limits=limits),
        "primal-dual:ratio=1e6,max_price=1e5": PrimalDual(traces.bounds, wider, 1e6),
    }
    for spec, policy in originals.items():
        copies = [
            policy,
            copy.deepcopy(policy),
            pickle.loads(pickle.dumps(policy)),
            Spec.parse(spec).build(data).policy,
        ]
        results = okp.evaluate(dict(zip("abcd", copies, strict=True)), traces)
        outcomes = {(one.guarantee, *one.values) for one in results.values()}
        assert outcomes == {(policy.competitive_ratio, *results["a"].values)}
