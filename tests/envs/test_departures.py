import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from reference import assert_same, in_use, make, make_jobs, random_jobs, step_through
from stable_baselines3.common import env_checker

import okp_gym as okp
from baselines import ECT, ZCL, ConstantPrice

ID = "OnlineKnapsackDepartures-v0"
TRACES = okp.Traces([random_jobs(seed, 5 + seed) for seed in range(6)], (1, 9))


class Own:
    bounds = (1, 9)

    def sample(self, rng):
        return random_jobs(rng.integers(99), rng.integers(2, 12))


@pytest.mark.filterwarnings("ignore")
def test_both_checkers_pass():
    check_env(make_jobs(), skip_render_check=True)
    env_checker.check_env(make_jobs())
    env = make_jobs(TRACES)
    assert list(gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).source) == list(TRACES)


@pytest.mark.parametrize("seed", range(20))
def test_every_step_follows_the_definition(seed):
    jobs, env = random_jobs(seed), make_jobs(TRACES)
    (obs, _), packed, total = env.reset(options={"instance": jobs}), np.zeros(len(jobs), bool), 0.0
    for j, accept in enumerate(np.random.default_rng(seed).random(len(jobs)) < 0.8):
        now, lasts, weight = jobs.arrivals[j], jobs.durations[j], jobs.weights[j]
        over_stay = [in_use(jobs, packed, now + t) / 10 for t in range(int(lasts) or 1)]
        stay = lasts and lasts / (lasts + jobs.durations[: j + 1].mean())
        assert obs[2:] == pytest.approx([over_stay[0], j / len(jobs), stay, np.mean(over_stay)])
        fits = in_use(jobs, packed, now) + weight <= 10
        packed[j] = jobs.values[j] > 0 and (weight * lasts == 0 or (accept and fits))
        obs, reward, ended, _, info = env.step(int(accept))
        total += reward
        assert (info["value"], ended) == (jobs.values[packed].sum(), j == len(jobs) - 1)
    assert total == pytest.approx(
        info["value"] / (9 * 10 * ((jobs.arrivals + jobs.durations).max() - jobs.arrivals[0]))
    )


@pytest.mark.parametrize(
    ("arrivals", "durations", "count"),
    [
        ([0.1, 0.3], [0.2, 1], 2),
        ([0.1, 0.3], [0.2001, 1], 1),
        ([1e9, 1e9], [1e-9, 1], 1),
        ([1.7e9, 1.7e9 + 1], [1.000002, 1], 1),
    ],
)
def test_room_freed_at_a_moment_is_there_at_that_moment(arrivals, durations, count):
    jobs = okp.Instance(durations, [1, 1], arrivals=arrivals, durations=durations)
    infos = step_through(make_jobs(okp.Traces([jobs], (1, 1))), ConstantPrice((1, 1), 0))
    assert sum(not info["did_not_fit"] for info in infos) == okp.solve(jobs).packed.sum() == count


def test_the_committed_room_counts_hundreds_of_running_jobs():
    rng = np.random.default_rng(0)
    arrivals, durations, weights = 1.7e9 + np.arange(400.0), rng.integers(1, 900, 400), rng.uniform(1, 2, 400) / 800
    jobs = okp.Instance(weights * durations, weights, arrivals=arrivals, durations=durations)
    env = make_jobs(okp.Traces([jobs], (1, 1)))
    obs, _ = env.reset()
    for j in range(len(jobs)):
        overlaps = (arrivals[:j] + durations[:j] - arrivals[j]).clip(0, durations[j])
        assert obs[5] == pytest.approx(weights[:j] @ overlaps / durations[j], abs=1e-7)
        obs, *_ = env.step(1)


@pytest.mark.slow
def test_a_million_jobs_leave_the_knapsack_empty():
    rng, count = np.random.default_rng(0), 1_000_000
    weights, durations = np.append(rng.uniform(0.001, 0.05, count), 1), np.append(rng.uniform(0.1, 30, count), 1)
    arrivals = np.append(rng.random(count).cumsum(), 1e7)
    jobs = okp.Instance(weights * durations, weights, arrivals=arrivals, durations=durations)
    last = okp.evaluate({"all": ZCL((1, 1))}, okp.Traces([jobs], (1, 1)), time_limit=0)["all"]
    without = okp.Instance(jobs.values[:-1], weights[:-1], arrivals=arrivals[:-1], durations=durations[:-1])
    before = okp.evaluate({"all": ZCL((1, 1))}, okp.Traces([without], (1, 1)), time_limit=0)["all"]
    assert last.values[0] == before.values[0] + 1


@pytest.mark.parametrize("policy", [ZCL((1, 500)), ECT((1, 500), 0.66), ConstantPrice((1, 500), 1)], ids=repr)
def test_jobs_that_outlast_the_episode_are_decided_as_items(policy):
    items = okp.PowerLaw(200).sample(np.random.default_rng(0))
    jobs = okp.Instance(items.values * 256, items.weights, arrivals=range(200), durations=[256] * 200)
    plain = [info["value"] * 256 for info in step_through(make(okp.Traces([items], (1, 500))), policy)]
    timed = [info["value"] for info in step_through(make_jobs(okp.Traces([jobs], (1, 500))), policy)]
    assert timed == plain + plain[-1:] * (200 - len(plain))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("source", [okp.ClusterJobs(45, load=30), TRACES, Own()], ids=lambda x: type(x).__name__)
def test_the_vector_environment_equals_sync(source, fair, mode):
    def wrapped(env):
        return okp.CTIFPenalty(env, 0.7, enforce=True) if fair else env

    ours = wrapped(gym.make_vec(ID, 3, source=source, autoreset_mode=mode))
    theirs = gym.vector.SyncVectorEnv([lambda: wrapped(make_jobs(source))] * 3, autoreset_mode=mode)
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    for number, actions in enumerate((np.random.default_rng(0).random((120, 3)) < 0.8).astype(int)):
        assert_same(ours.step(actions), theirs.step(actions))
        if number == 60:
            ours = copy.deepcopy(ours)
            ours.source = ours.source
            for env in theirs.envs:
                env.source = env.source


def test_the_default_source_offers_three_times_the_capacity():
    jobs = okp.ClusterJobs(100_000).sample(np.random.default_rng(0))
    assert jobs.weights @ jobs.durations / jobs.arrivals[-1] == pytest.approx(3, rel=0.03)


def test_each_id_names_the_other():
    for wrong in (lambda: make(TRACES), lambda: gym.make_vec("OnlineKnapsack-v0", 2, source=Own()).reset()):
        with pytest.raises(ValueError, match=ID):
            wrong()
    with pytest.raises(ValueError, match=ID):
        make().reset(options={"instance": TRACES[0]})
    with pytest.raises(ValueError, match="use OnlineKnapsack-v0"):
        make_jobs("powerlaw")


def test_a_job_that_has_left_is_not_drawn():
    def blue(duration):
        env = make_jobs(TRACES, render_mode="rgb_array")
        env.reset(
            options={"instance": okp.Instance([duration, 1], [0.5, 0.5], arrivals=[0, 2], durations=[duration, 1])}
        )
        env.step(1)
        return (env.render() == (0, 0x72, 0xB2)).all(axis=2).sum()

    assert blue(3) > 10 * blue(2)
