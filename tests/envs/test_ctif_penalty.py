import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Rule, coin, make, of_densities, step_through

import okp_gym as okp
from baselines import LAECT, UnderCTIF

BOUNDS = (1, 100)


def judged(densities, actions, weights=0.1, **options):
    env = okp.CTIFPenalty(make(okp.Traces([of_densities(densities, weights)], BOUNDS)), **options)
    env.reset()
    return [env.step(action) for action in actions]


@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(1, 6), st.booleans()), min_size=1, max_size=25),
    st.integers(0, 10),
    st.integers(0, 10),
    st.sampled_from([None, 3]),
    st.booleans(),
    st.booleans(),
)
def test_violations_are_those_of_the_definition_in_whole_twentieths(items, start, alpha, price, enforce, straddle):
    expected, taken, refused, z, value = [], [], [], 0, 0
    for density, weight, accept in items:
        violation = False
        if start <= z + weight * straddle and z + weight <= start + alpha:
            if price:
                violation = accept != (density >= price)
            else:
                violation = any(density <= d for d in refused) if accept else any(density >= d for d in taken)
            accept ^= enforce and violation
            (taken if accept else refused).append(density)
        expected.append(violation)
        if accept and z + weight <= 20:
            z, value = z + weight, value + density * weight / 20
        if z == 20:
            break
    densities, weights, actions = zip(*items, strict=True)
    options = {"alpha": alpha / 20, "start": start / 20, "price": price, "enforce": enforce, "straddle": straddle}
    steps = judged(densities, actions[: len(expected)], np.array(weights) / 20, **options)
    assert [step[-1]["ctif_violation"] for step in steps] == expected
    assert steps[-1][-1]["value"] == pytest.approx(value)


def test_the_penalty_comes_off_the_reward_and_not_the_value():
    _, (_, reward, _, _, info) = judged([10, 5], [0, 1], alpha=1, penalty=0.25)
    assert (reward, info["value"]) == (pytest.approx(0.5 / 100 - 0.25), 0.5)


def test_the_memory_is_in_the_observation():
    first, second = judged([10, 100, 1], [0, 1], alpha=0.15)
    assert first[0][4:].tolist() == pytest.approx([1, 0, 1, 1, 0.5])
    assert second[0][4:].tolist() == pytest.approx([0, 1, 1, 1, 0.5])


def test_la_ect_breaks_only_the_literal_reading_on_the_item_that_straddles():
    policy = LAECT(BOUNDS, 0.3, 20)
    start = policy.fair_window.start
    source = okp.Traces([of_densities([100, 19], [start - 0.05, 0.1])], BOUNDS)
    for straddle in (False, True):
        env = okp.CTIFPenalty(make(source), 0.3, start, price=20, straddle=straddle)
        assert step_through(env, policy)[-1]["ctif_violation"] == straddle


@pytest.mark.slow
def test_enforcing_a_price_makes_any_agent_fair():
    policy = UnderCTIF(coin(lambda level, weight, z, time: 1 - time), (1, 500), 0.6, price=10, enforce=True)
    assert okp.audit(policy, okp.PowerLaw(), 0.6).fair
    assert not okp.audit(policy, okp.PowerLaw(), 1).fair


def test_evaluate_counts_what_the_wrapper_flags():
    policy, env = Rule(lambda level, weight, *_: level > 8 * weight), okp.CTIFPenalty(make(), 0.5, 0.2)
    stepped = [sum(i["ctif_violation"] for i in step_through(env, policy, seed=None if k else 3)) for k in range(5)]
    assert okp.evaluate({"it": policy}, okp.PowerLaw(), 5, 3, alpha=0.5, start=0.2)["it"].violations.tolist() == stepped
    assert min(stepped) > 0


@pytest.mark.parametrize("options", [{"alpha": 1.5}, {"alpha": 0.6, "start": 0.6}, {"alpha": 1, "penalty": -1}])
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=r"alpha|penalty"):
        okp.CTIFPenalty(make(), **options)
