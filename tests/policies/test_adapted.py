"""Whatever a user passes plays by its own `predict`, with the abilities that it has and no others."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from reference import ALWAYS, make, step_through

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, RandomizedZCL, Shielded, StretchedZCL
from okp_gym.kernels.curves import curve_price

BOUNDS, SOURCE = (1, 500), okp.PowerLaw(80)


@pytest.mark.slow
def test_a_duck_with_every_ability_is_reported_by_them():
    duck = SimpleNamespace(
        predict=ALWAYS.predict,
        competitive_ratio=500,
        finite_weight_ratio=lambda weight: 600,
        fair_window=(0.25, 0.75),
        in_expectation=True,
        is_oracle=True,
        about="quacks",
    )
    results = okp.evaluate({"duck": duck, "bare": ALWAYS}, SOURCE, 2)
    assert list(vars(results["duck"].claims).values())[:6] == [500, 600, (0.25, 0.75), True, True, "quacks"]
    assert list(vars(results["bare"].claims).values())[:6] == [None, None, None, False, False, ""]


def test_a_proxy_that_decides_for_itself_does_not_take_the_short_cut_of_what_it_wraps():
    class Refusing:
        def __getattr__(self, name):
            return getattr(ZCL(BOUNDS), name)

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros(len(observation), int), state

    assert okp.evaluate({"it": Refusing()}, SOURCE, 2)["it"].values.tolist() == [0, 0]


@pytest.mark.parametrize("kind", [ECT, StretchedZCL])
@pytest.mark.parametrize("alpha", [0, 0.1, 0.5, 0.99, 1])
def test_the_compiled_curve_is_the_formula(kind, alpha):
    policy, z = kind(BOUNDS, alpha), np.append(np.linspace(0, 1, 1001), alpha)
    assert [curve_price(one, policy.posting(1).curve) for one in z] == pytest.approx(policy.price(z), rel=1e-13)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda policy: pickle.loads(pickle.dumps(policy))])
@pytest.mark.parametrize("policy", [LAECT(BOUNDS, 0.5, 9), Shielded(RandomizedZCL(BOUNDS, seed=1), BOUNDS)])
def test_a_copy_plays_as_the_original(clone, policy):
    twin = clone(policy)
    assert (
        step_through(make(SOURCE), twin, seed=0)[-1]["value"] == step_through(make(SOURCE), policy, seed=0)[-1]["value"]
    )
