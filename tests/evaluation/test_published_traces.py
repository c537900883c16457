"""Every column of the results that were computed, independently, for the authors' traces."""

import pandas as pd
import pytest
from reference import make, step_through, step_together

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, Hindsight, Shielded, StretchedZCL, tuned_price

BOUNDS = {"values10": (10, 5000), "values50": (10, 50000)}
GAMMAS = (0.33, 0.66, 1)


@pytest.fixture(scope="module", params=BOUNDS)
def cloud(request, published):
    traces = okp.load_traces(published / "cloud" / request.param, bounds=BOUNDS[request.param], replay=True)
    return traces, pd.read_csv(published / "cloud" / f"{request.param}-expected.csv")


def fixed_policies(bounds):
    ects = {f"ect_{alpha}": ECT(bounds, alpha) for alpha in GAMMAS}
    return {"zcl": ZCL(bounds), "stretched_0.66": StretchedZCL(bounds, 0.66), **ects}


def test_through_evaluate(cloud):
    traces, expected = cloud
    policies = fixed_policies(traces.bounds) | {f"laect_{g}": LAECT(traces.bounds, g, Hindsight()) for g in GAMMAS}
    results = okp.evaluate(policies | {"best_constant": LAECT(traces.bounds, 1, Hindsight("best"))}, traces)
    measured = {name: one.values for name, one in results.items()}
    measured |= {f"critical_{g}": [okp.critical_threshold(trace, g) for trace in traces] for g in GAMMAS}
    measured |= {"optimum": results.optimum, "items": list(map(len, traces))}
    assert [trace.name for trace in traces] == [f"{name}.mat" for name in expected.trace]
    for column in expected.columns[1:]:
        assert measured[column] == pytest.approx(expected[column].to_numpy(), rel=1e-9), column


@pytest.mark.slow
def test_by_stepping_every_trace_side_by_side(cloud):
    traces, expected = cloud

    def told(prices):
        """A predictor that gives each row its own trace's price."""
        prices = iter(prices)
        return lambda *_: next(prices)

    policies = fixed_policies(traces.bounds)
    policies["best_constant"] = LAECT(traces.bounds, 1, told(map(okp.best_threshold, traces)))
    for g in GAMMAS:
        policies[f"laect_{g}"] = LAECT(traces.bounds, g, told([okp.critical_threshold(trace, g) for trace in traces]))
    for column, policy in policies.items():
        assert step_together(traces, policy) == pytest.approx(expected[column].to_numpy(), rel=1e-9), column


@pytest.mark.slow
def test_by_stepping_the_single_environment(cloud):
    traces, expected = cloud
    env, bounds = make(traces), traces.bounds
    for trace, row in zip(traces[::43], expected.to_dict("records")[::43], strict=True):
        policies = fixed_policies(bounds) | {"best_constant": ConstantPrice(bounds, okp.best_threshold(trace))}
        policies |= {f"laect_{g}": LAECT(bounds, g, okp.critical_threshold(trace, g)) for g in GAMMAS}
        for column, policy in policies.items():
            value = step_through(env, policy, options={"instance": trace})[-1]["value"]
            assert value == pytest.approx(row[column], rel=1e-9), (trace, column)


@pytest.mark.parametrize(
    ("alpha", "max_weight", "guarantee", "mean"),
    [
        (0, None, 25.7, 1.45),
        (0.33, None, 65.9, 1.37),
        (0.66, None, 527, 1.27),
        (0, 0.05, 8.98, 1.23),
        (0.33, 0.05, 12.2, 1.21),
        (0.66, 0.05, 29.8, 1.18),
    ],
)
def test_the_shield_keeps_most_of_a_tuned_price(published, alpha, max_weight, guarantee, mean):
    traces = okp.load_traces(published / "cloud" / "values10", bounds=BOUNDS["values10"])
    price = tuned_price(traces[:60], traces.bounds)
    advice = ConstantPrice(traces.bounds, price)
    policy = Shielded(advice, traces.bounds, alpha=alpha, price=price, max_weight=max_weight)
    results = okp.evaluate({"shielded": policy}, traces[60:])["shielded"]
    assert results.ratios.mean() <= mean
    assert results.claims.finite_weight_ratio <= guarantee
