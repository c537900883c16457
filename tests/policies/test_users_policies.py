"""What users write gets its true number, or a refusal."""

import array
import functools
import importlib
import itertools
import math
import random
import sys
import sysconfig
from dataclasses import dataclass

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from reference import ALWAYS, NEVER, make, make_jobs, step_through
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, ConstantPrice, Shielded, UnderCTIF, under_wrappers
from okp_gym.envs.knapsack import OnlineKnapsackEnv
from okp_gym.envs.vector import OnlineKnapsackVectorEnv
from okp_gym.kernels.knapsack import rollout
from train.report.comparison import comparison_report

BOUNDS, SOURCE = (1, 500), okp.PowerLaw(60, max_weight=0.1)


def values(policy, source=SOURCE, **options):
    return okp.evaluate({"it": policy}, source, 6, **options)["it"].values.tolist()


def own_loop(act, env):
    found = []
    for episode in range(6):
        (obs, _), done = env.reset(seed=None if episode else 0), False
        while not done:
            obs, _, done, _, info = env.step(int(act(obs)))
        found.append(info["value"])
    return found


class Dearer(ECT):
    def price(self, utilization):
        return 1.01 * super().price(utilization)


class Steeper(ECT):
    competitive_ratio = 30


class Refusing(Shielded):
    def predict(self, observation, *args, **kwargs):
        return NEVER.predict(observation)


def patched():
    policy = ConstantPrice(BOUNDS, 1)
    policy.price = lambda utilization: 2.0
    return policy


@pytest.mark.parametrize(
    "policy",
    [
        Dearer(BOUNDS, 0.66),
        Steeper(BOUNDS, 0.66),
        UnderCTIF(Dearer(BOUNDS, 0.66), BOUNDS, 0),
        Refusing(ALWAYS, BOUNDS, alpha=0.5, max_weight=0.1),
        patched(),
    ],
)
def test_a_proof_does_not_pass_to_what_decides_otherwise(policy):
    results = okp.evaluate({"it": policy}, SOURCE, 6)
    claims = results["it"].claims
    assert claims.finite_weight_ratio is None
    assert claims.window is None or claims.window.alpha == 0
    assert any("do not count" in note for note in results.notes)
    assert okp.stress(policy, BOUNDS, max_weight=0.1, rounds=0).bound is None
    assert results["it"].values[0] == step_through(make(SOURCE), policy, seed=0)[-1]["value"]


def test_a_subclass_that_only_adds_keeps_its_proof_and_a_shield_keeps_its_own():
    @dataclass(frozen=True)
    class Named(ECT):
        alpha: float = 0.66
        about = "mine"

        def describe(self):
            return self.about

    shielded = Shielded(Dearer(BOUNDS, 0.66), BOUNDS, max_weight=0.1)
    results = okp.evaluate({"named": Named(BOUNDS), "ECT": ECT(BOUNDS, 0.66), "shielded": shielded}, SOURCE, 2)
    assert results["named"].claims.finite_weight_ratio == results["ECT"].claims.finite_weight_ratio < math.inf
    assert results["shielded"].claims.finite_weight_ratio == pytest.approx(11.479, abs=1e-3)


def test_a_bound_that_an_episode_passes_is_not_shown():
    class Boastful(ConstantPrice):
        def finite_weight_ratio(self, max_weight):
            return 1.2345

    results = okp.evaluate({"it": Boastful(BOUNDS, 499)}, SOURCE, 6)
    assert results.summary()["finite_weight_ratio"].isna().all()
    assert "did worse here" in results.notes[-1]
    assert "1.23" not in str(okp.stress(Boastful(BOUNDS, 499), BOUNDS, max_weight=0.1, rounds=0))
    heavy = okp.evaluate({"ZCL": ZCL(BOUNDS)}, okp.Traces([okp.Instance([0.6, 300], [0.6, 0.6])], BOUNDS))
    assert "7.2" not in comparison_report(heavy, "", {}).table.markdown()


class AboveAverage:
    """Its memory runs on from one episode to the next."""

    def __init__(self):
        self.levels = []

    def __call__(self, obs):
        self.levels.append(float(np.ravel(obs)[0]))
        return obs[..., 0] > np.mean(self.levels)


def closure():
    last = 0.0

    def rising(obs):
        nonlocal last
        before, last = last, float(obs[0])
        return last > before

    return rising


def with_globals():
    names = {}
    exec("seen = 0\ndef every_third(obs):\n global seen\n seen += 1\n return obs[..., 0] > seen % 3", names)
    return names["every_third"]


def with_an_array():
    def spend(obs, spent):
        spent[0] = 0.9 * spent[0] + float(obs[1])
        return spent[0] > 0.5

    return functools.partial(spend, spent=np.zeros(1))


class Slotted:
    __slots__ = ("count",)

    def __init__(self):
        self.count = 0

    def __call__(self, obs):
        self.count += 1
        return self.count % 7 == 0


def with_a_typed_array():
    counts = array.array("l", [0])

    def every_fifth(obs):
        counts[0] += 1
        return obs[:, 0] * (counts[0] % 5 == 0) > 0

    return lambda obs: every_fifth(np.atleast_2d(obs))[0] if obs.ndim == 1 else every_fifth(obs)


def with_class_attributes():
    class Counting:
        calls = 0

        def __call__(self, obs):
            Counting.calls += 1
            return self.calls % 4 == 0

    class Listing(Counting):
        seen = []  # noqa: RUF012

        def __call__(self, obs):
            self.seen.append(1)
            return super().__call__(obs) or len(self.seen) % 9 == 0

    return Listing()


def late_to_remember():
    """A trial, with its low utilizations, never reaches its memory."""
    seen = []
    return lambda obs: obs[2] < 0.6 or seen.append(1) or len(seen) % 5 == 0


def above_the_median():
    """A trial with a batch leaves a row among its numbers."""
    levels = []

    def act(obs):
        levels.append(obs[0])
        return int(obs[0] > np.median(levels))

    return act


def with_a_default():
    return lambda obs, seen=[]: seen.append(1) or len(seen) % 5 == 0


def by_the_mean():
    """It has no memory, but in a batch it would take the mean over other episodes too."""
    return lambda obs: obs[..., 0] > obs.mean()


STATEFUL = [AboveAverage, closure, with_globals, with_an_array, Slotted, with_a_typed_array, with_class_attributes]


@pytest.mark.parametrize("build", [*STATEFUL, late_to_remember, above_the_median, with_a_default, by_the_mean])
def test_a_callable_with_a_memory_earns_what_it_does_in_the_users_own_loop(build):
    assert values(build()) == own_loop(build(), make(SOURCE))
    shielded = Shielded(build(), BOUNDS, max_weight=0.1)
    act = build()
    assert values(shielded) == own_loop(lambda obs: act(obs[:4]), okp.Shield(make(SOURCE), max_weight=0.1))
    jobs = okp.ClusterJobs(40)
    assert values(build(), jobs) == own_loop(build(), make_jobs(jobs))


def test_a_function_that_says_it_is_memoryless_still_sees_no_other_episode():
    def act(obs):
        return obs[..., 0] > obs.mean()

    act.memoryless = True
    assert values(act) == own_loop(act, make(SOURCE))


@pytest.mark.parametrize("through_the_module", [False, True])
def test_an_installed_policy_with_a_memory_is_no_exception(tmp_path, monkeypatch, through_the_module):
    code = "seen = 0\ndef act(obs):\n global seen\n seen += 1\n return obs[..., 0] > seen % 3"
    (tmp_path / "installed_policy.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "installed_policy", raising=False)
    module = importlib.import_module("installed_policy")
    module.__file__ = f"{sysconfig.get_path('purelib')}/installed_policy.py"
    policy = (lambda obs: module.act(obs)) if through_the_module else module.act
    assert values(policy) == own_loop(with_globals(), make(SOURCE))


def test_a_torch_module_that_remembers_takes_its_episodes_in_turn():
    class Smoothing(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("mean", torch.zeros(()))

        def forward(self, obs):
            self.mean += 0.1 * (obs[..., 0].mean() - self.mean)
            return obs[..., 0] > 2 * self.mean

    twin = Smoothing()
    assert values(Smoothing()) == own_loop(lambda obs: twin(torch.tensor(obs).float()), make(SOURCE))


class CountsLate(torch.nn.Module):
    """A trial, with its low utilizations, never reaches its counter."""

    count = 0

    def forward(self, obs):
        self.count += int(obs[..., 2].max() > 0.6)
        return obs[..., 0] > self.count % 3


def with_a_hook():
    counter, module = CountsLate(), torch.nn.Identity()
    module.register_forward_hook(lambda _, inputs, output: counter(output))
    return module


def with_its_own_forward():
    module = torch.nn.Identity()
    module.forward = CountsLate().forward
    return module


@pytest.mark.parametrize(
    "build", [CountsLate, lambda: torch.nn.Sequential(CountsLate()), with_a_hook, with_its_own_forward]
)
def test_so_does_one_that_begins_to_remember_late_in_an_episode(build):
    twin = build()
    assert values(build()) == own_loop(lambda obs: twin(torch.tensor(obs).float()), make(SOURCE))


def test_a_trial_leaves_the_users_class_and_cloudpickles_registry_as_they_were():
    policy = with_class_attributes()
    members = dict(vars(type(policy)))
    registered = cloudpickle.list_registry_pickle_by_value()
    okp.Admission(policy, bounds=BOUNDS)
    assert (policy.calls, policy.seen) == (0, [])
    assert type(policy).__call__ is members["__call__"] and policy.seen is members["seen"]
    assert cloudpickle.list_registry_pickle_by_value() == registered


LEVEL = 0.3


def above(obs, level=LEVEL):
    return np.greater(obs[:, 0], math.sqrt(level))


class Declared:
    memoryless = True

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return above(obs), state


class Undeclared(Declared):
    memoryless = None


def declared(policy):
    policy.memoryless = True
    return policy


class Actor(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(4, 2)

    def forward(self, obs):
        return self.layer(obs)


@pytest.mark.parametrize(
    ("policy", "rows"),
    [
        (lambda obs: obs[:, 0] > LEVEL, 6),
        (lambda obs: np.abs(obs[:, 0]) > math.sqrt(LEVEL) * np.random.rand(len(obs)), 6),  # noqa: NPY002
        (Shielded(lambda obs: obs[:, 0] > LEVEL, BOUNDS), 6),
        (torch.nn.Sequential(torch.nn.Linear(4, 8), torch.nn.Tanh(), torch.nn.Linear(8, 2)), 6),
        (Declared(), 6),
        (declared(Actor()), 6),
        (declared(functools.partial(above, level=0.1)), 6),
        (above, 1),
        (lambda obs: above(obs), 1),
        (lambda obs, level=LEVEL: obs[:, 0] > level, 1),
        (lambda obs: np.array([row[0] > LEVEL for row in list(obs)]), 1),
        (Actor(), 1),
        (Undeclared(), 1),
        (Shielded(Undeclared(), BOUNDS), 1),
    ],
)
def test_only_what_is_known_to_be_safe_is_played_in_batches(monkeypatch, policy, rows):
    sizes, offer = set(), rollout.offer
    monkeypatch.setattr(rollout, "offer", lambda cursors, *rest: sizes.add(len(cursors)) or offer(cursors, *rest))
    values(policy)
    assert sizes == {rows}


def test_a_long_wait_says_how_to_shorten_it(monkeypatch, caplog):
    monkeypatch.setattr("okp_gym.evaluation.playing._SLOW_IN_TURN", 300)
    values(AboveAverage())
    assert "AboveAverage is played one episode after another" in caplog.text
    assert "memoryless = True" in caplog.text


def test_a_policy_that_cannot_be_copied_for_its_trial_gets_a_note():
    turns = (turn % 2 for turn in itertools.count())
    assert "could not be copied" in " ".join(okp.evaluate({"it": lambda obs: next(turns)}, SOURCE, 2).notes)


def test_the_global_generators_are_left_as_they_were():
    def states():
        return random.getstate(), np.random.get_state()[2], np.random.get_state()[1].tolist()  # noqa: NPY002

    def coin(obs):
        return np.random.random(len(obs)) < random.random()  # noqa: NPY002

    before = states()
    guess = LAECT(BOUNDS, 0.5, lambda history, context, gamma: np.random.uniform(1, 9))  # noqa: NPY002
    for policy in (coin, Shielded(coin, BOUNDS), guess):
        assert values(policy) == values(policy)
    assert states() == before


def test_a_shields_predictor_is_asked_once_an_episode_even_where_they_take_turns():
    asked = []
    values(Shielded(Undeclared(), BOUNDS, alpha=0.3, price=lambda history, *_: asked.append(len(history)) or 5))
    assert asked == [0, 1, 2, 3, 4, 5]


def test_a_function_that_reads_a_wrappers_column_is_given_it():
    def judged(obs):
        return obs[..., 4] > 0

    assert values(UnderCTIF(judged, BOUNDS, 0.5)) == own_loop(judged, okp.CTIFPenalty(make(SOURCE), 0.5))


def test_a_predict_that_keeps_one_memory_for_all_rows_takes_its_episodes_in_turn():
    class Budget:
        spent = 0.0

        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            self.spent = 0.9 * self.spent + obs[:, 1].sum()
            return np.full(len(obs), self.spent < 0.5), None

    twin = Budget()
    assert values(Budget()) == own_loop(lambda obs: twin.predict(obs[None])[0][0], make(SOURCE))


def test_a_callable_that_holds_an_iterator_is_not_fed_episodes_side_by_side():
    turns = itertools.cycle([0, 0, 1])
    accepted = values(lambda obs: next(turns), okp.Traces([okp.Instance([1, 2, 4], [0.1] * 3)], BOUNDS))
    assert len(set(accepted)) == 1


class Flipped(gym.ObservationWrapper):
    def observation(self, obs):
        return 1 - obs


def squeezed(env):
    return wrappers.TransformObservation(env, lambda obs: obs[[2, 0]] ** 0.5, gym.spaces.Box(0, 1, (2,), np.float64))


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    own_loop(lambda obs: 0, env)
    env.update_running_mean = False
    return env


@pytest.mark.parametrize(
    "wrap",
    [
        Flipped,
        squeezed,
        frozen,
        lambda env: Monitor(Flipped(okp.Shield(wrappers.RecordEpisodeStatistics(env), max_weight=0.1))),
        lambda env: squeezed(Flipped(okp.CTIFPenalty(env, 0.5, enforce=True))),
    ],
)
@pytest.mark.parametrize("options", [{}, {"horizon": 20}, {"reveal_horizon": False}])
def test_an_observation_wrapper_is_repeated(wrap, options):
    def act(obs):
        return np.sin(40 * obs.sum(axis=-1)) > 0

    env = wrap(make(SOURCE, **options))
    assert values(under_wrappers(act, env)) == own_loop(act, env)


def test_a_vector_environments_observation_wrapper_is_repeated():
    envs = gym.make_vec("OnlineKnapsack-v0", 4, source=SOURCE)
    envs = wrappers.vector.TransformObservation(envs, lambda obs: np.ones((4, 4)) - obs)
    assert values(under_wrappers(lambda obs: obs[:, 0] < 0.7, envs)) == values(lambda obs: obs[:, 0] > 0.3)


class Noisy(gym.Wrapper):
    def step(self, action):
        obs, *rest = self.env.step(action)
        return obs / 2, *rest


class Blurred(OnlineKnapsackEnv):
    def step(self, action):
        obs, *rest = super().step(action)
        obs[0] = round(obs[0], 1)
        return obs, *rest


class BlurredVector(OnlineKnapsackVectorEnv):
    def step(self, actions):
        obs, *rest = super().step(actions)
        obs[:, 0] = obs[:, 0].round(1)
        return obs, *rest


@pytest.mark.parametrize(
    "env",
    [
        wrappers.NormalizeObservation(make()),
        wrappers.FrameStackObservation(make(), 2),
        wrappers.TransformAction(make(), lambda action: 1 - action, None),
        Noisy(make()),
        Blurred(),
    ],
    ids=lambda env: type(env).__name__,
)
def test_what_cannot_be_repeated_is_refused_by_name(env):
    with pytest.raises(ValueError, match=f"{type(env).__name__} changes"):
        under_wrappers(ALWAYS, env)


@pytest.mark.parametrize(("env", "action"), [(Blurred(), 0), (BlurredVector(2), [0, 0])])
def test_a_shield_refuses_a_subclass_that_edits_the_observation(env, action):
    shielded = okp.Shield(env, max_weight=0.05)
    shielded.reset(seed=0)
    with pytest.raises(ValueError, match=r"changes observations \(one of: Blurred"):
        shielded.step(action)


def test_a_model_from_under_an_observation_wrapper_is_refused_until_that_is_repeated(tmp_path):
    env = Flipped(make(SOURCE))
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0).learn(8)
    with pytest.raises(ValueError, match="trained under Flipped"):
        values(model)
    expected = own_loop(lambda obs: model.predict(obs, deterministic=True)[0], env)
    assert values(under_wrappers(model, model.get_env())) == expected
    model.save(tmp_path / "model.zip")
    notes = okp.evaluate({"it": PPO.load(tmp_path / "model.zip")}, SOURCE, 1).notes
    assert any("use baselines.under_wrappers" in note for note in notes)


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: okp.CTIFPenalty(env, 0.5)])
def test_a_model_keeps_its_bounds_and_its_horizon_even_in_a_file(tmp_path, wrap):
    env = wrap(make(SOURCE, horizon=20))
    model = PPO("MlpPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    for policy in (model, PPO.load(tmp_path / "model.zip")):
        with pytest.raises(ValueError, match=r"built for bounds \(1, 500\)"):
            values(policy, okp.PowerLaw(bounds=(1, 50)))
        policy = policy if env is env.unwrapped else UnderCTIF(policy, BOUNDS, 0.5)
        assert okp.evaluate({"it": policy}, SOURCE, 1)["it"].claims.told == ("expected", 20)


@pytest.mark.parametrize(
    "build", [lambda ask: LAECT(BOUNDS, 0.5, ask), lambda ask: Shielded(ALWAYS, BOUNDS, alpha=0.3, price=ask)]
)
def test_a_predictor_is_not_left_without_its_history_in_a_loop(build):
    policy = build(lambda history, context, gamma: 5)
    assert own_loop(lambda obs: policy.predict(obs)[0], make(SOURCE)) == values(policy)
    policy = build(lambda history, context, gamma: 5 + len(history))
    assert step_through(make(SOURCE), policy, seed=0)[-1]["value"] == values(policy)[0]
    with pytest.raises(ValueError, match="reads the earlier episodes"):
        step_through(make(SOURCE), policy)
