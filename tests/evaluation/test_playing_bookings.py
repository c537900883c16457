import pickle
from datetime import date, timedelta

import numpy as np
import pytest
from plain_calendar import SHAPES, PlainCalendar, make_bookings, offer, random_bookings
from reference import ALWAYS, step_through

import baselines
import okp_gym as okp
from baselines import ZCL, ConstantPrice, Shielded, UnderCTIF
from okp_gym.kernels.bookings import trees
from okp_gym.policies import BookingRule
from okp_gym.problem import Batch
from okp_gym.problem.hindsight.priced_play import priced


def reads_everything(obs):
    """A mistake in any column is likely to change a decision."""
    return np.sin(obs @ np.linspace(20, 70, obs.shape[1])) > -0.5


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("compiled", [False, True])
def test_evaluate_and_a_desk_agree_with_a_plain_calendar(seed, shape, compiled, tmp_path):
    traces = okp.Traces([random_bookings(10 * seed + k, *shape, count=24 + k) for k in range(3)])
    policy = ZCL(traces.bounds) if compiled else reads_everything
    columns = 6 if shape == (1, True, False) else None
    results = okp.evaluate({"it": policy}, traces, horizon=20)["it"]
    for instance, value in zip(traces, results.values, strict=True):
        plain = PlainCalendar(instance, traces.bounds)
        desk = okp.Admission(policy, instance.capacity, bounds=traces.bounds, horizon=20)
        for i in range(len(instance)):
            obs = plain.observation(i, min(i, 19) / 20)[:columns]
            wanted = policy.predict(obs)[0] if compiled else policy(obs[None])[0]
            assert offer(desk, instance, i).accepted == plain.settle(i, wanted)
            if i % 7 == 3:
                desk.save(tmp_path / "desk.json")
                desk = okp.Admission.restore(tmp_path / "desk.json", policy)
        assert value == desk.value == plain.value


def test_unfairness_and_violations_by_hand():
    """The policy takes the cheap room and turns down the dearer one, which would have fitted."""
    stays = {"arrivals": [5, 9, 5], "durations": [1, 1, 1], "booked": [0, 1, 2]}
    traces = okp.Traces([okp.Instance([1, 5, 9], [1, 1, 1], 1, **stays)])
    results = okp.evaluate({"it": lambda obs: obs[:, 0] < 0.5}, traces)["it"]
    assert (results.values[0], results.unfairness[0], results.violations[0]) == (1, 1, 1)


def test_a_desk_takes_dates_and_lets_a_booking_be_called_off():
    desk = okp.Admission(ConstantPrice((1e-4, 1), 0), capacity=1)
    stay = {"time": date(2025, 3, 10), "duration": timedelta(days=2)}
    assert desk.offer(100, 1, booked=date(2025, 1, 2), job="Ada", **stay).accepted
    assert desk.utilization == 0
    assert desk.price(1, **stay) == np.inf
    assert desk.price(1, time=date(2025, 3, 12), duration=timedelta(days=1)) == 1e-4
    assert not desk.offer(500, 1, booked=date(2025, 1, 3), **stay).fits
    desk.release("Ada")
    assert desk.offer(500, 1, booked=date(2025, 1, 4), **stay).accepted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"booked": 2}, "before the latest"),
        ({"booked": 11}, "no later than its stay begins"),
        ({"booked": None}, "every request at a desk states booked="),
        ({"duration": None}, "both time= and duration="),
        ({"weight": 1}, "each of the 2 resource"),
        ({"weight": [1, -1]}, "not negative"),
        ({"value": 1e9}, "outside the bounds"),
        ({"job": 0}, "no running job has"),
    ],
)
def test_a_bad_request_leaves_the_desk_as_it_was(change, message, tmp_path):
    desk = okp.Admission(ZCL((1, 100)), capacity=[8, 2])
    request = {"value": 10, "weight": [4, 1], "booked": 3, "time": 10, "duration": 2}
    assert desk.offer(**request).accepted
    desk.save(tmp_path / "before.json")
    with pytest.raises(ValueError, match=message):
        desk.offer(**{**request, **change})
    desk.save(tmp_path / "after.json")
    assert (tmp_path / "before.json").read_text() == (tmp_path / "after.json").read_text()


def test_a_desk_keeps_nothing_of_stays_that_were_released(tmp_path):
    desk = okp.Admission(ZCL((1, 10)), capacity=10)
    sizes = []
    for job in range(2000):
        desk.offer(5e9, 1, time=job, duration=1e9, job=job)
        desk.release(job)
        if job in (100, 1999):
            sizes.append(len(pickle.dumps(desk)))
    assert sizes[1] < sizes[0] + 50


AIRLINE = okp.Airline(2, 60, load=1.6)
FLIGHTS = okp.Traces([AIRLINE.sample(np.random.default_rng(seed)) for seed in range(40)], AIRLINE.bounds)


@pytest.mark.slow
@pytest.mark.parametrize("rival", [baselines.tuned_curve, baselines.Resolving])
def test_the_rivals_for_a_network_beat_one_price_and_play_alike_everywhere(rival, tmp_path):
    policy = rival(FLIGHTS, AIRLINE.bounds)
    fixed = ConstantPrice(AIRLINE.bounds, baselines.tuned_price(FLIGHTS, AIRLINE.bounds))
    results = okp.evaluate({"rival": policy, "fixed": fixed}, AIRLINE, 150, seed=1)
    assert results.difference("rival", "fixed").high < 0
    env = make_bookings(AIRLINE)
    assert step_through(env, policy, seed=1)[-1]["value"] == results["rival"].values[0]
    desk = okp.Admission(policy, AIRLINE.seats)
    for i, density in enumerate(env.instance.densities):
        decision = offer(desk, env.instance, i)
        assert decision.accepted == (density >= decision.price * (1 - 1e-9))
        if i == 25:
            desk.save(tmp_path / "desk.json")
            desk = okp.Admission.restore(tmp_path / "desk.json", policy)
    assert desk.value == results["rival"].values[0]


def test_resolving_posts_the_dual_prices():
    """The first resource has room for two of its three best requests, and the second for all of its own."""
    weights = [[1, 0], [0, 1], [1, 0], [1, 0]]
    traces = okp.Traces([okp.Instance([30, 5, 50, 70], weights, [2.5, 4])])
    desk = okp.Admission(baselines.Resolving(traces, traces.bounds), [2.5, 4])
    assert desk.price([1, 0]) == pytest.approx(30 * 2.5)
    assert desk.price([0, 1]) == traces.bounds.low


def test_the_tuned_curve_keeps_room_for_late_bookings():
    """Those who book early pay less, and would fill the house. In the low season they are all there is."""
    early = np.repeat([50.0, 50.0], 10)
    arrivals = np.repeat([100, 101, 100], 10)
    season = okp.Instance(
        [*early, *[200.0] * 10], [1] * 30, 10, arrivals=arrivals, durations=[1] * 30, booked=[0] * 20 + [99] * 10
    )
    traces = okp.Traces([season])
    curve = baselines.tuned_curve(traces, traces.bounds)
    results = okp.evaluate({"curve": curve, "all": ConstantPrice(traces.bounds, 0)}, traces)
    assert results["all"].values[0] == 1000 and results.optimum[0] == 2500
    assert results["curve"].values[0] >= 2000


def test_a_policy_that_sees_less_is_named():
    import torch

    traces = okp.Traces([random_bookings(0, 1)])
    whole = UnderCTIF(lambda obs: obs[:, 10] < 0.5, traces.bounds, 0.5)
    policies = {"four": torch.nn.Linear(4, 2), "six": torch.nn.Linear(6, 2), "whole": whole}
    results = okp.evaluate({**policies, "bare": whole.policy}, traces)
    (four, six) = [note for note in results.notes if "only the first" in note]
    assert four.startswith("four take") and six.startswith("six take")
    assert results["whole"].values == results["bare"].values
    with pytest.raises(ValueError, match="expects 13 numbers in an observation, not 11"):
        okp.evaluate({"it": torch.nn.Linear(13, 2)}, traces)


def test_a_tuned_policy_refuses_requests_with_other_times():
    stays = okp.Traces([random_bookings(0)])
    desk = okp.Admission(baselines.tuned_curve(stays, stays.bounds), [10, 6])
    assert desk.price() > 0
    with pytest.raises(ValueError, match="these items have no durations"):
        desk.offer(10, [1, 1])
    desk = okp.Admission(baselines.Resolving(FLIGHTS, AIRLINE.bounds), AIRLINE.seats)
    with pytest.raises(ValueError, match="these requests have durations"):
        desk.offer(100, [1, 0, 0, 0], time=0, duration=1, progress=0)


REFUSED = {
    "exact shield": lambda: okp.evaluate({"it": Shielded(ZCL(AIRLINE.bounds), AIRLINE.bounds)}, AIRLINE, 1),
    "critical": lambda: okp.critical_threshold(FLIGHTS[0], 0.5),
    "best": lambda: okp.best_threshold(FLIGHTS[0]),
    "oracle": lambda: okp.evaluate({"it": baselines.Oracle(AIRLINE.bounds, 0.5)}, FLIGHTS),
    "pacing": lambda: baselines.tuned_pacing(FLIGHTS, AIRLINE.bounds),
    "re-solving": lambda: baselines.Resolving([random_bookings(0)], (1, 10)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_does_not_carry_over_refuses_in_one_sentence(name):
    with pytest.raises(ValueError, match="does not carry over") as refusal:
        REFUSED[name]()
    assert ". " not in str(refusal.value)


def test_results_keep_their_resources(tmp_path):
    results = okp.evaluate({"it": ZCL(AIRLINE.bounds)}, AIRLINE, 2)
    results.save(tmp_path)
    assert okp.Results.load(tmp_path).resources == ("1→hub", "2→hub", "hub→1", "hub→2")


def test_a_shielded_desk_keeps_no_past_for_an_object_that_only_predicts(tmp_path):
    desk = okp.Admission(Shielded(ALWAYS, (1, 10), limits=okp.Limits(0.1, 50, grid=1)), capacity=10)
    sizes = []
    for now in range(1000):
        desk.offer(10, 1, time=now, duration=5)
        if now in (300, 999):
            desk.save(tmp_path / "desk.json")
            sizes.append((tmp_path / "desk.json").stat().st_size)
    assert sizes[1] < sizes[0] + 100


@pytest.mark.parametrize("shape", [shape for shape in SHAPES if shape[1]])
@pytest.mark.parametrize("seed", range(4))
def test_a_tree_decides_as_the_list_of_stretches_does(monkeypatch, shape, seed):
    traces = okp.Traces([random_bookings(10 * seed + episode, *shape) for episode in range(3)])
    batch = Batch(traces, traces.bounds)
    rule = BookingRule.blank(batch.shape)
    rule.weights[:] = np.random.default_rng(seed).normal(0.1, 0.4, len(rule.weights))
    listed = priced(batch, rule.pricing)
    monkeypatch.setattr("okp_gym.problem.hindsight.priced_play._LONGEST_WALK", -1)
    in_tree = priced(batch, rule.pricing)
    assert listed.packed.any()
    assert in_tree.packed.tolist() == listed.packed.tolist()
    np.testing.assert_array_equal(in_tree.met, listed.met)


@pytest.mark.parametrize("count", [1, 2, 3, 6, 7, 14, 15])
def test_a_tree_holds_the_sums_of_its_stays(count):
    rng = np.random.default_rng(count)
    edges = np.sort(rng.random(count + 1))
    tree, loads = trees.blank_tree(edges, 1, np.int64), np.zeros(count, np.int64)
    tree = tree._replace(nodes=tree.nodes.view(np.recarray))  # Python reads the fields as compiled code does.
    for _ in range(60):
        first, stop = np.sort(rng.choice(count + 1, 2, replace=False))
        stretches = trees.stretches_of(tree, 0, edges[first], edges[stop])
        assert trees.highest(tree, 0, 0, stretches) == loads[first:stop].max()
        mean = np.average(loads[first:stop], weights=np.diff(edges)[first:stop])
        assert trees.mean(tree, 0, 0, stretches, edges[first], edges[stop]) == pytest.approx(mean)
        trees.add(tree, 0, 0, stretches, amount := rng.integers(9))
        loads[first:stop] += amount
