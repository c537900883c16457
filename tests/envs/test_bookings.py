import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from plain_calendar import ID, SHAPES, PlainCalendar, make_bookings, random_bookings
from reference import assert_same, make, make_jobs, random_jobs
from stable_baselines3.common import env_checker

import okp_gym as okp

ROOMS = okp.Traces([random_bookings(seed, 1, count=20 + seed, heaviest=4) for seed in range(4)])
CLUSTER = okp.Traces([random_bookings(seed, 3, heaviest=4) for seed in range(3)], resources=["cpu", "gpu", "ram"])


class Own:
    bounds = (0.1, 1000)
    limits = okp.Limits(0.5, 1000, grid=1, resources=2)

    def sample(self, rng):
        return random_bookings(rng.integers(100), count=int(rng.integers(10, 40)), heaviest=4)


def sparse_airline(tmp_path):
    """Most periods bring no request, and some episodes none at all."""
    periods = "".join(f"{t}\t[ 1 0 0 ]\t0.2\t[ 1 2 0 ]\t0.1\n" for t in range(4))
    (tmp_path / "few.txt").write_text(f"4\n2\n1 0 2\n0 2 2\n2\n1 0 0 10\n1 2 0 50\n{periods}")
    return okp.Airline.from_file(tmp_path / "few.txt")


@pytest.mark.parametrize("source", [None, ROOMS, "cluster:items=50"])
def test_both_checkers_pass(source):
    check_env(make_bookings(source))
    env_checker.check_env(make_bookings(source))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(6))
def test_every_step_follows_the_definition(seed, shape):
    instance = random_bookings(seed, *shape)
    env = make_bookings(okp.Traces([instance]), horizon=20)
    plain = PlainCalendar(instance, env.bounds)
    span = (plain.arrivals + plain.durations).max() - plain.arrivals.min()
    most = env.bounds.high * span * (shape[0] if shape[0] > 1 else instance.capacity)
    obs, info = env.reset(seed=0)
    for i, action in enumerate((np.random.default_rng(seed).random(30) < 0.8).tolist()):
        assert obs == pytest.approx(plain.observation(i, min(i, 19) / 20), abs=1e-12)
        assert info["action_mask"][1] == plain.fits(i)
        blocked = action and plain.shares(i).any() and not plain.fits(i)
        served = plain.settle(i, action)
        obs, reward, terminated, _, info = env.step(action)
        assert reward == pytest.approx(served * instance.values[i] / most)
        assert (info["value"], info["did_not_fit"], terminated) == (plain.value, blocked, i == 29)
    assert obs in env.observation_space


def test_the_first_six_numbers_are_those_of_jobs():
    traces = okp.Traces([random_jobs(0)])
    bookings, jobs = make_bookings(traces, horizon=30), make_jobs(traces)
    assert_same(bookings.reset(seed=0)[0][:6], jobs.reset(seed=0)[0])
    for _ in range(30):
        (wide, *ours), (narrow, *theirs) = bookings.step(1), jobs.step(1)
        assert_same([wide[:6], *ours], [narrow, *theirs])


def test_progress_never_gives_the_length_away(tmp_path):
    env = make_bookings(ROOMS)  # Their lengths are 20 to 23.
    for instance in ROOMS:
        env.reset(options={"instance": instance})
        assert env.step(0)[0][3] == 1 / 22
    env = make_bookings(sparse_airline(tmp_path))
    seen = {env.reset(seed=seed)[0][3] for seed in range(60)}
    assert seen == {0, 0.25, 0.5, 0.75}
    assert make_bookings(ROOMS, reveal_horizon=False).reset()[0][3] == 0


WRAPPERS = {
    "bare": lambda env: env,
    "fair": lambda env: okp.CTIFPenalty(env, 0.7, enforce=True),
    "margin": lambda env: okp.MarginReward(env, price=env.bounds.low * 3),
    "shield": lambda env: okp.CTIFPenalty(okp.Shield(env), 0.5),
}


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ["airline", "sparse", "cluster", "traces", "own"])
def test_the_vector_environment_equals_sync(name, wrapper, mode, tmp_path):
    sources = {"airline": okp.Airline(2, 40), "cluster": okp.ClusterJobs(45, load=30), "traces": CLUSTER, "own": Own()}
    source = sources.get(name) or sparse_airline(tmp_path)
    wrapped = WRAPPERS[wrapper]
    limit = {"max_episode_steps": 35}
    ours = wrapped(gym.make_vec(ID, 3, source=source, autoreset_mode=mode, **limit))

    def single():
        env = make_bookings(source, **limit)
        env.bounds = env.unwrapped.bounds
        return wrapped(env)

    theirs = gym.vector.SyncVectorEnv([single] * 3, autoreset_mode=mode)
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    for number, actions in enumerate((np.random.default_rng(0).random((120, 3)) < 0.7).astype(int)):
        assert_same(ours.step(actions), theirs.step(actions))
        if number == 60:
            ours = pickle.loads(pickle.dumps(copy.deepcopy(ours)))
            ours.source = ours.source
            for env in theirs.envs:
                env.unwrapped.source = env.unwrapped.source


@pytest.mark.parametrize("source", [okp.Airline(2, 40), okp.Traces([ROOMS[0]]), okp.Traces([random_jobs(1)])])
@pytest.mark.parametrize("make_env", [make_bookings, make_jobs])
def test_margin_rewards_rank_policies_as_plain_ones_do(source, make_env):
    if make_env is make_jobs and source.shape.problem != "jobs that leave":
        with pytest.raises(ValueError, match=ID):
            make_env(source)
        return
    env, plain = okp.MarginReward(make_env(source)), make_env(source)
    differences = []
    for odds in (0, 0.5, 1):
        rng = np.random.default_rng(0)
        env.reset(seed=0), plain.reset(seed=0)
        difference, done = 0.0, False
        while not done:
            action = rng.random() < odds
            _, reward, done, *_ = env.step(action)
            difference += reward - env.scale * plain.step(action)[1]
        differences.append(difference)
    assert differences == pytest.approx([differences[0]] * 3, abs=1e-9)


def test_a_stay_is_paid_its_value_less_the_price_of_its_room():
    rooms = okp.Instance([300, 100, 50], [1, 1, 1], 4, arrivals=[5, 5, 9], durations=[2, 2, 1], booked=[0, 0, 0])
    env = okp.MarginReward(make_bookings(okp.Traces([rooms]), reveal_horizon=False), price=100)
    env.reset(seed=0)
    usual = 100 * 5 / 3  # The room of an average request, at that price.
    assert [env.step(1)[1] for _ in range(2)] == pytest.approx([(300 - 200) / usual, (100 - 200) / usual])


def test_each_id_names_the_right_one():
    for env in (make(), make_jobs()):
        with pytest.raises(ValueError, match=ID):
            env.reset(options={"instance": ROOMS[0]})
    with pytest.raises(ValueError, match=ID):
        make("airline")
    with pytest.raises(ValueError, match=r"1 resource\(s\), and this environment shows 8"):
        make_bookings().reset(options={"instance": ROOMS[0]})


@pytest.mark.parametrize("source", [None, CLUSTER])
def test_a_shielded_spec_survives_json(source):
    env = okp.Shield(make_bookings(source), ratio=5000, limits=okp.Limits.of(source or okp.Airline()))
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(twin.reset(seed=1), env.reset(seed=1))
    assert twin.limits == env.limits and twin.competitive_ratio == 5000


def test_rendering_shows_each_resource_over_the_stay():
    stays = {"arrivals": [5, 6], "durations": [2, 2], "booked": [0, 1]}
    traces = okp.Traces([okp.Instance([8, 8], [[2, 0], [1, 1]], [4, 2], **stays)], resources=["cpu", "gpu"])
    env = make_bookings(traces, render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    cpu, gpu, past, offer, _ = env.render().splitlines()
    assert cpu.startswith("cpu") and (cpu.count("#"), cpu.count("?")) == (30, 15)
    assert (gpu.count("#"), gpu.count("?")) == (0, 30)
    assert past.endswith("+") and "for 2, 5 ahead" in offer
    days = okp.Instance([300], [1], 9, arrivals=[5 * 86400], durations=[2 * 86400], booked=[0])
    env = make_bookings(okp.Traces([days], time_unit=1), render_mode="ansi")
    env.reset(seed=0)
    assert "density 150 per day, for 2, 5 ahead" in env.render()
    for source in (traces, None):
        env = okp.CTIFPenalty(make_bookings(source, render_mode="rgb_array"), 0.5)
        env.reset(seed=0)
        before = env.render()
        env.step(1)
        assert before.shape == (400, 640, 3) and (env.render() != before).any()
