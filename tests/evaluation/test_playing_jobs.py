from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
import scipy.io
from reference import make_jobs, random_jobs, step_through, step_together

import baselines
import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, RandomizedZCL, Shielded, UnderCTIF

BOUNDS = (1, 9)
TRACES = okp.Traces([random_jobs(seed, 40) for seed in range(8)], BOUNDS)
POLICIES = {
    "ZCL": ZCL(BOUNDS),
    "ECT": ECT(BOUNDS, 0.66),
    "LA-ECT": LAECT(BOUNDS, 0.5, 3),
    "price": ConstantPrice(BOUNDS, 4),
    "enforced": UnderCTIF(ZCL(BOUNDS), BOUNDS, 0.8, enforce=True),
}


@pytest.mark.slow
def test_the_published_traces(published):
    plain, episodes = okp.load_traces(published / "cloud" / "values10"), []
    for number, trace in enumerate(plain, 1):
        slots = scipy.io.loadmat(published / "cloud" / "arrivals" / f"arrIns{number}.mat")["arrIns"]
        arrivals, _, durations, _ = slots[slots[:, 2] <= 500].T
        episodes.append(okp.Instance(trace.values, trace.weights, arrivals=arrivals, durations=durations))
    traces, expected = okp.Traces(episodes, (1, 10)), pd.read_csv(published / "cloud" / "departures10-expected.csv")
    prices = {"accept_all": 0, "price_half_theta": 5}
    policies = {name: ConstantPrice((1, 10), price) for name, price in prices.items()} | {"zcl": ZCL((1, 10))}
    results = okp.evaluate(policies, traces)
    assert list(map(len, traces)) == expected["jobs"].tolist()
    assert results.optimum == pytest.approx(expected["lp_bound"], rel=1e-6)
    assert "against an upper bound" in results.notes[0]
    for name, policy in policies.items():
        assert results[name].values == pytest.approx(expected[name], rel=1e-9)
        assert step_together(traces, policy) == pytest.approx(expected[name], rel=1e-9)


@pytest.mark.parametrize("name", POLICIES)
def test_evaluate_stepping_and_a_desk_agree(name, tmp_path):
    policy = POLICIES[name]
    played = okp.evaluate({name: policy}, TRACES, alpha=0.9)[name]
    assert (played.claims.competitive_ratio, played.claims.finite_weight_ratio) == (None, None)
    for jobs, value, violations in zip(TRACES, played.values, played.violations, strict=True):
        infos = step_through(okp.CTIFPenalty(make_jobs(TRACES), 0.9), policy, options={"instance": jobs})
        assert (infos[-1]["value"], sum(info["ctif_violation"] for info in infos)) == (value, violations)
        desk = okp.Admission(policy, 10)
        for j in range(len(jobs)):
            desk.offer(jobs.values[j], jobs.weights[j], time=jobs.arrivals[j], duration=jobs.durations[j])
            if j == 20:
                desk.save(tmp_path / "desk.json")
                desk = okp.Admission.restore(tmp_path / "desk.json", policy)
        assert desk.value == value


def test_unfairness_and_utilization_by_hand():
    """ZCL takes density 1 in an empty knapsack, refuses 2 beside it, and takes 1 again once that has left."""
    jobs = okp.Instance([2.4, 0.4, 0.5, 0.6], [0.8, 0.2, 0.5, 0.6], arrivals=[0, 1, 2, 6], durations=[3, 1, 1, 1])
    played = okp.evaluate({"it": ZCL(BOUNDS)}, okp.Traces([jobs], BOUNDS), acceptance_maps=True)["it"]
    assert (played.values[0], played.unfairness[0]) == (3, 1 / 2)
    assert played.utilization == pytest.approx([0.8] * 30 + [0] * 30)
    assert played.acceptance.sum(axis=(1, 2)).tolist() == played.timing.sum(axis=(1, 2)).tolist() == [2, 3]


def test_a_function_sees_durations_if_it_takes_them():
    def four(obs):
        level, _, _, _ = obs.T
        return level > 0.5

    policies = {"short": lambda obs: obs[:, 4] < 0.5, "last": lambda obs: obs[:, -2] < 0.5, "four": four}
    results = okp.evaluate(policies | {"random": RandomizedZCL(BOUNDS)}, TRACES)
    assert results["short"].values.tolist() == results["last"].values.tolist()
    assert results.notes[-1].startswith("four take(s) only the first four")
    with pytest.raises(ValueError, match="no durations"):
        okp.evaluate(policies, okp.PowerLaw(), 1)


def test_tuning_beats_a_grid():
    source = okp.ClusterJobs(500)
    traces = okp.Traces([source.sample(np.random.default_rng(seed)) for seed in range(8)], source.bounds)
    grid = {str(price): ConstantPrice(source.bounds, price) for price in range(1, 10)}
    tuned = {"price": ConstantPrice(source.bounds, baselines.tuned_price(traces, source.bounds))}
    means = okp.evaluate(grid | tuned | {"curve": baselines.tuned_curve(traces, source.bounds)}, traces).summary()[
        "mean"
    ]
    assert means["curve"] < means["price"] < means[list(grid)].min() + 0.005


def test_a_desk_takes_room_back_on_time_or_early():
    desk, noon, hour = okp.Admission(ConstantPrice((1e-6, 1), 0), 10), datetime(2024, 1, 1, 12), timedelta(hours=1)
    assert desk.offer(50, 10, time=noon, duration=hour, job="a").accepted
    assert desk.price(1, time=noon + hour) < desk.price(1) == np.inf
    desk.release("a", noon + hour / 2)
    assert desk.offer(50, 10, time=noon + hour / 2, duration=hour).accepted
    for wrong, message in (
        (lambda: desk.release("a"), "no job 'a'"),
        (lambda: desk.offer(1, 1), "needs both"),
        (lambda: desk.offer(1, 1, time=noon, duration=1), "before the latest"),
        (lambda: desk.offer(1, 1, time=noon + hour, duration=1, job=1), "no running job has"),
        (lambda: desk.offer(1e9, 1, time=noon + 9 * hour, duration=1), "outside the bounds"),
    ):
        with pytest.raises(ValueError, match=message):
            wrong()
    assert (desk.utilization, desk.value, desk.offers) == (1, 100, 2)


SHIELDED = Shielded(ZCL(BOUNDS), BOUNDS)
REFUSED = {
    "Shielded": lambda: okp.evaluate({"it": UnderCTIF(SHIELDED, BOUNDS, 0.5)}, TRACES),
    "stepped": lambda: step_through(make_jobs("cluster:theta=9"), SHIELDED, seed=0),
    "desk": lambda: okp.Admission(SHIELDED).offer(1, 1, time=0, duration=1),
    "shuffle": lambda: okp.Traces(TRACES, shuffle=True),
    "critical": lambda: okp.critical_threshold(TRACES[0], 0.5),
    "best": lambda: okp.best_threshold(TRACES[0]),
    "oracle": lambda: okp.evaluate({"it": baselines.Oracle(BOUNDS, 0.5)}, TRACES),
    "pacing": lambda: baselines.tuned_pacing(TRACES, BOUNDS),
    "re-solving": lambda: baselines.Resolving(TRACES, BOUNDS),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_does_not_carry_over_refuses(name):
    with pytest.raises(ValueError, match="does not carry over to jobs that leave"):
        REFUSED[name]()
