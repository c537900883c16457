import copy
import pickle
import signal
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import vector as wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_same, make, of_densities
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import okp_gym as okp
from okp_gym.sb3 import SB3VecEnv

BOUNDS = (1, 500)
TRACES = [okp.PowerLaw(items, max_weight=0.5).sample(np.random.default_rng(items)) for items in (1, 4, 9, 23)]
TRACES.append(okp.Instance([40, 90, 30, 5], [4, 30, 6, 1], capacity=10))
SOURCES = [
    okp.PowerLaw(1),
    okp.PowerLaw(12, max_weight=0.5),
    okp.PowerLaw(7, (3, 3), 1.4, 1.0),
    okp.CloudJobs(9),
    okp.CloudJobs(8, theta=3),
    okp.NonDecreasing(steps=3, batch=4, peak=200),
    okp.NonDecreasing(steps=3, batch=4),
    okp.Drifting(8, max_weight=0.4),
    *(okp.Traces(TRACES, BOUNDS, replay=r, shuffle=s) for r in (False, True) for s in (False, True)),
]
WRAPPERS = [
    lambda env: env,
    lambda env: okp.CTIFPenalty(env, 0.7, 0.1),
    lambda env: okp.CTIFPenalty(env, 0.7, price=20, enforce=True),
    lambda env: okp.Shield(env, alpha=0.3, price=20),
    lambda env: okp.CTIFPenalty(
        okp.Shield(
            env, alpha=0.3, price=lambda past, *_: 15 + sum(one.values[-1] + one.context.sum() ** 2 for one in past)
        ),
        1,
    ),
]


def native(count, source=None, **options):
    return gym.make_vec("OnlineKnapsack-v0", count, source=source, **options)


@settings(max_examples=250)
@given(
    st.sampled_from(SOURCES),
    st.sampled_from(WRAPPERS),
    st.sampled_from(AutoresetMode),
    st.booleans(),
    st.integers(1, 5),
    st.integers(0, 10**6),
)
def test_equals_the_single_environments_step_for_step(source, wrap, mode, horizon, count, seed):
    ours = wrap(native(count, source, reveal_horizon=horizon, autoreset_mode=mode))
    theirs = SyncVectorEnv([lambda: wrap(make(source, reveal_horizon=horizon))] * count, autoreset_mode=mode)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    rng = np.random.default_rng(seed)

    def reset(seed=None, **options):
        assert_same(ours.reset(seed=seed, options=dict(options)), theirs.reset(seed=seed, options=dict(options)))

    reset(seed)
    for step in range(80):
        actions = rng.integers(2, size=count)
        assert_same(result := ours.step(actions), theirs.step(actions))
        assert_same(ours.action_masks(), np.array(theirs.call("action_masks")))
        if mode is AutoresetMode.DISABLED and result[2].any():
            reset(reset_mask=result[2])
        if step == 20:
            reset()
        if step == 40:
            reset(reset_mask=np.arange(count) == 0, instance=of_densities([source.bounds[0]] * 30, 0.07))
        if step == 60:
            reset(rng.integers(100, size=count).tolist())


@pytest.mark.parametrize(
    "source",
    [*SOURCES[1::3], okp.Traces([okp.Instance([9, 5, 0, 7], [1, 0, 0.5, 0.5])], BOUNDS), okp.ClusterJobs(6, load=40)],
    ids=lambda source: type(source).__name__,
)
def test_hundreds_of_rows_equal_the_single_environments_however_they_are_reset(source):
    leaves, count, rng = isinstance(source, okp.ClusterJobs), 270, np.random.default_rng(0)
    name = "OnlineKnapsackDepartures-v0" if leaves else "OnlineKnapsack-v0"
    ours = gym.make_vec(name, count, source=source, autoreset_mode="SameStep")
    theirs = SyncVectorEnv([lambda: gym.make(name, source=source).unwrapped] * count, autoreset_mode="SameStep")
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(rng.integers(2, size=(14, count))):
        assert_same(ours.step(actions), theirs.step(actions))
        if step in (2, 5):
            mask = np.arange(count) >= 101 if step == 2 else rng.random(count) < 0.5
            options = {"reset_mask": mask, "instance": source.sample(rng)}
            assert_same(ours.reset(options=dict(options)), theirs.reset(options=dict(options)))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("price", [9, lambda past, *_: 1 + 9 * len(past)])
def test_the_exact_shield_equals_the_single_environments(mode, price):
    def wrap(env):
        return okp.Shield(env, alpha=0.3, price=price, max_weight=0.1)

    source = okp.PowerLaw(60, max_weight=0.1)
    ours = wrap(native(5, source, autoreset_mode=mode))
    theirs = SyncVectorEnv([lambda: wrap(make(source))] * 5, autoreset_mode=mode)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(300, 5))):
        assert_same(ours.step(actions), theirs.step(actions))
        if step == 30:
            assert_same(*(envs.reset(options={"reset_mask": np.arange(5) == 1}) for envs in (ours, theirs)))


@pytest.mark.parametrize(
    "source",
    [
        okp.PowerLaw(2),
        okp.Drifting(1),
        okp.CloudJobs(2),
        okp.NonDecreasing(steps=2, batch=2),
        okp.Traces(TRACES[:3], BOUNDS, replay=True, shuffle=True),
    ],
)
def test_many_environments_over_many_episodes(source):
    ours, theirs = native(130, source), SyncVectorEnv([lambda: make(source)] * 130)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for _ in range(250):
        assert_same(ours.step(np.ones(130, int))[:3], theirs.step(np.ones(130, int))[:3])


@pytest.mark.parametrize("shuffle", [False, True])
def test_traces_are_shared(shuffle):
    source = okp.Traces([okp.PowerLaw(200_000).sample(np.random.default_rng(0))], BOUNDS, shuffle=shuffle)
    native(1, source).reset()
    tracemalloc.start()
    envs = native(200, source)
    envs.reset(seed=0)
    envs.step(np.zeros(200, int))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < source[0].values.nbytes


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, protocol=5))])
@pytest.mark.parametrize("source", [SOURCES[1], SOURCES[7], SOURCES[4], SOURCES[-1]])
def test_a_copy_goes_on_as_the_original_does(clone, source):
    envs = okp.CTIFPenalty(native(3, source), 0.5)
    envs.reset(seed=0)
    twin = clone(envs)
    for _ in range(40):
        assert_same(twin.step([1, 0, 1]), envs.step([1, 0, 1]))


def test_gymnasiums_vector_wrappers():
    source = okp.Traces([of_densities([100, 200], 0.25)], BOUNDS)
    envs = wrappers.NormalizeObservation(wrappers.RecordEpisodeStatistics(native(2, source)))
    envs.reset(seed=0)
    envs.step([1, 0])
    assert envs.step([1, 1])[-1]["episode"]["r"] == pytest.approx([0.15, 0.1])
    envs = wrappers.DictInfoToList(native(2, source))
    envs.reset(seed=0)
    assert [info["value"] for info in envs.step([1, 0])[-1]] == [25, 0]


def test_mistakes_are_refused():
    envs = native(2, okp.PowerLaw(1), autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset()
    for actions in ([0], [0, 2], [0.5, 1], [-1, 0]):
        with pytest.raises(ValueError, match="action"):
            envs.step(actions)
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="SameStep"):
        SB3VecEnv(native(2))


@pytest.mark.parametrize("wrap", WRAPPERS[:4])
def test_the_adapter_equals_stable_baselines_own_vector_environment(wrap):
    ours = SB3VecEnv(wrap(native(3, SOURCES[1], autoreset_mode="SameStep")))
    theirs = DummyVecEnv([lambda: wrap(make(SOURCES[1]))] * 3)
    for envs in (ours, theirs):
        envs.seed(7)
    assert_same(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).integers(2, size=(60, 3)):
        (*results, infos), (*expected, expected_infos) = ours.step(actions), theirs.step(actions)
        assert_same(results, expected)
        assert_same(get_action_masks(ours), get_action_masks(theirs))
        for info in (*infos, *expected_infos):
            assert not info.pop("TimeLimit.truncated", False)
        assert_same(infos, expected_infos)


def test_maskable_ppo_learns_under_monitor_and_normalize():
    envs = VecNormalize(VecMonitor(SB3VecEnv(native(4, okp.PowerLaw(10), autoreset_mode="SameStep"))))
    model = MaskablePPO("MlpPolicy", envs, n_steps=32, seed=0).learn(128)
    assert [episode["l"] for episode in model.ep_info_buffer] == [10] * 12


def test_the_adapter_sets_only_what_it_says_that_it_set():
    envs = SB3VecEnv(okp.CTIFPenalty(native(2, okp.PowerLaw(10), autoreset_mode="SameStep"), 0.5))
    assert envs.env_method("set_wrapper_attr", "colour", 1, force=False) == [False, False]
    assert not envs.has_attr("colour")
    assert envs.env_method("set_wrapper_attr", name="penalty", value=3, force=False) == [True, True]
    assert envs.env_method("get_wrapper_attr", name="penalty") == [3, 3]
    assert envs.metadata["render_fps"] == 10


@pytest.mark.parametrize("kind", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_the_adapter_reaches_into_a_vector_of_single_environments(kind):
    source = okp.Traces([okp.Instance([2, 2], [2, 1])], (1, 2))
    members = [lambda: okp.CTIFPenalty(gym.make("OnlineKnapsack-v0", source=source), 0.5)] * 2
    envs = SB3VecEnv(kind(members, autoreset_mode="SameStep"))
    envs.reset()
    assert get_action_masks(envs).tolist() == [[True, False]] * 2
    assert envs.has_attr("action_masks")
    assert not envs.has_attr("colour")
    envs.set_attr("penalty", 3)
    assert envs.envs.get_attr("penalty") == (3, 3)
    if kind is gym.vector.SyncVectorEnv:
        envs.set_attr("penalty", 4, indices=1)
        assert envs.get_attr("penalty") == [3, 4]
    envs.close()


def test_ctrl_c_during_a_step_is_a_keyboard_interrupt():
    """About half of these land in compiled code."""
    envs, actions = okp.Shield(gym.make_vec("OnlineKnapsack-v0", 8), max_weight=0.05), np.ones(8, int)
    envs.reset(seed=0)
    for _ in range(600):  # Compiles everything first.
        envs.step(actions)

    def step_until_stopped():
        envs.reset(seed=0)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
        while True:
            envs.step(actions)

    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                step_until_stopped()
    finally:
        signal.signal(signal.SIGVTALRM, usual)


def test_older_pickles_go_on_without_a_reset(monkeypatch):
    file = Path(__file__).parents[1] / "compatibility" / "release-0.3.0" / "live.pickle"
    monkeypatch.syspath_prepend(file.parents[1])  # The pickle names the module that recorded it.
    power_law, *once_compiled, _, shuffled, _, _ = pickle.loads(file.read_bytes())[0]
    for envs in (power_law, shuffled):
        assert envs.step([0, 0])[0][:, 3].tolist() == [0.01, 0.01]
    for envs in once_compiled:
        anew = okp.Shield(gym.make_vec("OnlineKnapsack-v0", 2, source=envs.unwrapped.source))
        anew.reset(seed=0)
        for step in range(300):
            assert envs.step([1, step % 2])[0] == pytest.approx(anew.step([1, step % 2])[0])


@pytest.mark.filterwarnings("error::UserWarning")
def test_copies_that_replay_the_same_traces_get_a_warning():
    episodes = [okp.Instance([value], [1]) for value in (1, 2)]
    replayed = okp.Traces(episodes, replay=True)
    gym.make_vec("OnlineKnapsack-v0", 1, source=replayed)
    envs = gym.make_vec("OnlineKnapsack-v0", 2, source=okp.Traces(episodes))
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP}
    for build in (
        lambda: gym.make_vec("OnlineKnapsackBookings-v0", 2, source=replayed),
        lambda: setattr(envs, "source", replayed),
        lambda: SB3VecEnv(gym.make_vec("OnlineKnapsack-v0", 2, "sync", same_step, source=replayed)),
    ):
        with pytest.warns(UserWarning, match="same episodes at the same time"):
            build()
