"""What libraries expect of any Gymnasium environment."""

import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from reference import assert_same, make, of_densities, stepped_value
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Bellman, ConstantPrice, Pacing, RandomizedZCL, Resolving, Shielded, tuned_price
from okp_gym.sb3 import SB3VecEnv

BOUNDS = (1, 500)
TRACES = okp.Traces(
    [of_densities([3, 9, 400], 0.25, context=[1], name="a"), of_densities([7], 2.0, capacity=4)], BOUNDS
)


def native(count, **options):
    return gym.make_vec("OnlineKnapsack-v0", count, **options)


def test_a_source_may_be_text_a_dictionary_or_a_path(tmp_path):
    for given in ("powerlaw:items=200", {"source": "powerlaw", "items": 200}, {"items": 200, "bounds": [1, 500]}):
        assert make(given).source == native(2, source=given).source == okp.PowerLaw(200)
    assert make({"items": 9, "theta": 3, "durations": [1, 2]}).source == okp.CloudJobs(9, 3, (1, 2))
    TRACES[:1].save(file := tmp_path / "log.csv")
    for given in (file, str(file), {"traces": file, "select": ":1"}):
        assert list(make(given).source) == [TRACES[0]]
    for given, message in (("powrlaw", "Did you mean"), ("no.csv", "does not exist"), ({"size": 1}, "no source has")):
        with pytest.raises((ValueError, FileNotFoundError), match=message):
            make(given)


@pytest.mark.parametrize("source", ["cloud:items=50", okp.PowerLaw(20), okp.Drifting(20), okp.NonDecreasing(), TRACES])
def test_a_spec_survives_json(source):
    env = okp.MarginReward(okp.CTIFPenalty(make(source, dtype=np.float32), 0.5))
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(rebuilt.reset(seed=4), env.reset(seed=4))
    assert_same(rebuilt.step(1), env.step(1))
    envs = native(2, source=source, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    assert_same(gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).reset(seed=4), envs.reset(seed=4))


def test_a_source_of_your_own_is_not_written_as_another():
    class Mine(okp.PowerLaw):
        pass

    with pytest.raises(ValueError, match="Mine cannot be written"):
        make(Mine()).spec.to_json()
    assert json.loads(make().spec.to_json())["kwargs"] == {"source": None}


def test_the_reward_threshold_is_what_the_best_fixed_price_earns():
    source, rng = okp.PowerLaw(), np.random.default_rng(1)
    policy = ConstantPrice(BOUNDS, tuned_price([source.sample(rng) for _ in range(300)], BOUNDS))
    earned = okp.evaluate({"it": policy}, source, 3000)["it"].values.mean() / 500
    assert gym.spec("OnlineKnapsack-v0").reward_threshold == pytest.approx(earned, rel=0.02)


def test_float32_passes_the_checker_and_keeps_ties():
    env = make(okp.PowerLaw(20), dtype="float32")
    check_env(env, skip_render_check=True)
    assert all(isinstance(x, np.generic | np.ndarray) for x in env.reset()[1].values())
    for price in np.geomspace(1, 500, 40):
        obs, _ = env.reset(options={"instance": of_densities([price], 0.1)})
        assert [ConstantPrice(BOUNDS, price * above).predict(obs)[0] for above in (1, 1 + 2e-6)] == [1, 0]
    env.reset(options={"instance": of_densities([1] * 3, [0.33, 0.33, 0.1])})
    assert [ECT(BOUNDS, 0.66).predict(env.step(1)[0])[0] for _ in range(2)] == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("max_weight", [None, 0.05])
@pytest.mark.parametrize("cast", [lambda obs: obs, lambda obs: obs.astype(float)])
def test_shielded_on_float32_earns_what_it_does_on_float64(max_weight, cast):
    policy, env = Shielded(ConstantPrice(BOUNDS, 14), BOUNDS, max_weight=max_weight), make(dtype="float32")
    for seed in range(5):
        instance = okp.PowerLaw().sample(np.random.default_rng(seed))
        (obs, _), done = env.reset(options={"instance": instance}), False
        while not done:
            obs, _, done, _, info = env.step(policy.predict(cast(obs))[0])
        assert info["value"] == stepped_value(policy, instance, BOUNDS)


def test_the_vector_environment_honours_its_generator_and_replays_from_its_seed():
    for first in (None, [7, None, 3]):
        envs = okp.Shield(native(3))
        obs, _ = envs.reset(seed=first)
        assert_same(okp.Shield(native(3)).reset(seed=envs.np_random_seed)[0], obs)
    one, other = native(3), native(3)
    other.reset(seed=1)
    one.np_random, other.np_random = np.random.default_rng(5), np.random.default_rng(5)
    assert_same(one.reset()[0], other.reset()[0])


def sb3(count, wrap=lambda envs: envs, **options):
    envs = SB3VecEnv(wrap(native(count, autoreset_mode="SameStep", **options)))
    envs.seed(0)
    return envs, envs.reset()


def test_the_adapter_passes_on_nested_infos_of_the_rows_that_have_them():
    envs, _ = sb3(
        2, gym.wrappers.vector.RecordEpisodeStatistics, source=okp.Traces([of_densities([100] * 2, 1.0)], BOUNDS)
    )
    infos = envs.step(np.array([1, 0]))[-1]
    assert (infos[0]["episode"]["r"], infos[0]["episode"]["l"], "episode" in infos[1]) == (0.2, 1, False)


def test_the_adapter_resets_only_the_rows_named_and_finds_wrappers_attributes():
    envs, _ = sb3(3, lambda envs: okp.CTIFPenalty(envs, 0.5))
    envs.step(np.ones(3, int))
    ((obs, info),) = envs.env_method("reset", indices=[1])
    assert (obs[2], info["value"]) == (0, 0)
    assert (envs.step(np.zeros(3, int))[0][:, 2] > 0).tolist() == [True, False, True]
    assert envs.env_method("get_wrapper_attr", "fair_window", indices=0) == [(0, 0.5)]


@pytest.mark.parametrize(
    "first", [okp.PowerLaw(3), okp.Drifting(3, persistence=1), okp.Traces([TRACES[0]], BOUNDS, shuffle=True)]
)
def test_a_new_source_starts_with_the_next_episode(first):
    (envs, _), (twin, _) = sb3(2, okp.Shield, source=first), sb3(2, okp.Shield, source=first)
    envs.set_attr("source", okp.Traces([of_densities([500] * 50, 0.01)], BOUNDS))
    under_way = np.ones(2, bool)
    while under_way.any():
        (obs, rewards, done, _), (_, expected, _, _) = (one.step(np.ones(2, int)) for one in (envs, twin))
        assert (rewards == expected)[under_way].all()
        under_way &= ~done
    assert obs[:, :2].tolist() == [[1, 0.01]] * 2
    env = make()
    env.reset()
    env.source = "powerlaw:items=1"
    env.reset()
    assert env.step(0)[2]
    with pytest.raises(ValueError, match="built for bounds"):
        env.source = okp.CloudJobs()


def test_policies_take_action_masks():
    source = okp.PowerLaw(30)
    policies = [ZCL(BOUNDS), LAECT(BOUNDS, 0.5, 9), RandomizedZCL(BOUNDS), Bellman(source), Pacing(BOUNDS, 2)]
    policies += [Resolving([TRACES[0]], BOUNDS), Shielded(ZCL(BOUNDS), BOUNDS, max_weight=0.05)]
    for policy in policies:
        assert policy.predict([[1, 0.01, 0, 0]] * 2, action_masks=[[1, 1], [1, 0]])[0].tolist() == [1, 0]
    mean, _ = evaluate_policy(policies[-1], VecMonitor(sb3(2, source=source)[0]), 4)
    assert mean > 0


@pytest.mark.parametrize("name", ["OnlineKnapsack-v0", "OnlineKnapsackDepartures-v0", "OnlineKnapsackBookings-v0"])
@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_bounds_are_sent_to_the_source(name, build):
    with pytest.raises(TypeError, match=r"takes no bounds=.*give source="):
        build(name, bounds=(1, 10))


def test_a_vector_environment_that_failed_to_build_can_be_closed():
    """Gymnasium 1.2 does that as it is collected."""
    kind = type(gym.make_vec("OnlineKnapsack-v0"))
    half_built = kind.__new__(kind)
    with pytest.raises(ValueError, match="num_envs"):
        half_built.__init__(num_envs=0)
    half_built.close()
    assert half_built.closed
