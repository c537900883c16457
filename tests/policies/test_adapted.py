"""Whatever a user passes plays by its own `predict`, with the abilities that it has and no others."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from reference import ALWAYS, NEVER, make, step_through
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import (
    ECT,
    LAECT,
    ZCL,
    ConstantPrice,
    RandomizedZCL,
    Resolving,
    Shielded,
    StretchedZCL,
    UnderCTIF,
    under_wrappers,
)
from okp_gym.kernels.curves import curve_price
from okp_gym.policies import AdaptedPolicy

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


def recurrent():
    from sb3_contrib import RecurrentPPO

    return RecurrentPPO("MlpLstmPolicy", make(SOURCE), policy_kwargs={"lstm_hidden_size": 4})


@pytest.mark.parametrize(
    "build",
    [
        lambda: ZCL(BOUNDS),
        lambda: LAECT(BOUNDS, 0.5, 9),
        lambda: RandomizedZCL(BOUNDS),
        lambda: Resolving([SOURCE.sample(np.random.default_rng(0))], BOUNDS),
        lambda: Shielded(ZCL(BOUNDS), BOUNDS),
        lambda: under_wrappers(ZCL(BOUNDS), make(SOURCE, horizon=9)),
        lambda: under_wrappers(RandomizedZCL(BOUNDS), make(SOURCE, horizon=9)),
        lambda: lambda obs: obs[:, 0] > 0.3,
        lambda: PPO("MlpPolicy", make(SOURCE)),
        recurrent,
    ],
)
def test_the_traits_say_whether_predict_returns_a_state(build):
    adapted = AdaptedPolicy.of(build())
    _, state = adapted.predict(np.array([[0.5, 0.01, 0.0, 0.0]]), None, np.array([True]))
    assert adapted.memoryless
    assert adapted.has_state is (state is not None)


def test_that_is_not_known_of_a_users_own_predict():
    class Counting(ZCL):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return super().predict(observation)[0], (state or 0) + 1

    assert [AdaptedPolicy.of(policy).has_state for policy in (ALWAYS, Counting(BOUNDS))] == [None, None]


def test_a_policy_that_is_changed_after_it_was_wrapped_is_judged_as_it_is_now():
    policy = ConstantPrice(BOUNDS, 1)
    wrapped, shielded = UnderCTIF(policy, BOUNDS, 0.5), Shielded(policy, BOUNDS)
    policy.predict = NEVER.predict
    results = okp.evaluate({"it": wrapped, "shielded": shielded, "never": Shielded(NEVER, BOUNDS)}, SOURCE, 2)
    assert (results["it"].values.tolist(), results["it"].guarantee) == ([0, 0], None)
    assert results["shielded"].values.tolist() == results["never"].values.tolist()
