"""RegretReward, in every model, against fractional knapsacks worked out plainly and against an independent LP."""

import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from plain_calendar import random_bookings
from reference import assert_same, make, of_densities, random_jobs
from scipy.optimize import linprog

import okp_gym as okp
from baselines import under_wrappers
from okp_gym.problem.variants import picked

BOUNDS = (1, 500)
ITEMS, JOBS, BOOKINGS = "OnlineKnapsack-v0", "OnlineKnapsackDepartures-v0", "OnlineKnapsackBookings-v0"


def items(seed):
    """With free, worthless and oversize ones."""
    rng = np.random.default_rng(seed)
    return okp.Instance(rng.integers(0, 40, 30), rng.choice([0, 1, 2, 3, 5, 25], 30), 20)


def long_stays(seed):
    """Real times, and stays that each meet so many others that cells are coarse."""
    rng = np.random.default_rng(seed)
    booked = np.sort(rng.uniform(0, 10, 150))
    times = {"booked": booked, "arrivals": booked + rng.uniform(0, 2, 150), "durations": rng.uniform(1, 5, 150)}
    return okp.Instance(rng.uniform(1, 40, 150), rng.integers(0, 4, (150, 2)), [20, 30], **times)


MODELS = pytest.mark.parametrize(
    ("name", "draw"),
    [
        (ITEMS, items),
        (JOBS, random_jobs),
        (BOOKINGS, lambda seed: random_bookings(seed, 3, timed=False, ahead=False)),
        (BOOKINGS, lambda seed: random_bookings(seed, 1)),
        (BOOKINGS, lambda seed: random_bookings(seed, 2)),
        (BOOKINGS, long_stays),
    ],
    ids=["items", "jobs", "seats", "nights", "two resources", "long stays"],
)


def play(env, instance, actions):
    """The observations, the rewards and the infos."""
    obs, info = env.reset(options={"instance": instance})
    seen, rewards, infos = [obs], [], [info]
    for action in actions:
        obs, reward, terminated, truncated, info = env.step(int(action))
        seen.append(obs), rewards.append(reward), infos.append(info)
        if terminated or truncated:
            break
    return seen, np.array(rewards), infos


def relaxation(instance):
    """The fractional optimum of the requests that could fit, with one constraint for each resource at each arrival."""
    shares = instance.weights.reshape(len(instance), -1) / instance.capacity
    starts = np.zeros(len(instance)) if instance.arrivals is None else instance.arrivals
    ends = starts + (1 if instance.durations is None else instance.durations)
    present = (starts <= starts[:, None]) & (starts[:, None] < ends)
    usage = np.vstack([present * column for column in shares.T])
    possible = (shares.max(axis=1) <= 1) | (ends == starts)
    return -linprog(-instance.values * possible, usage, np.ones(len(usage)), bounds=(0, 1)).fun


def fractional_knapsack(values, weights, room):
    total = 0
    for value, weight in sorted(zip(values, weights, strict=True), key=lambda item: -item[0] / item[1]):
        total += value * min(room, weight) / weight
        room -= min(room, weight)
    return total


@MODELS
@pytest.mark.parametrize("seed", range(4))
def test_a_return_is_the_value_less_a_bound_on_the_optimum(name, draw, seed):
    instance = draw(seed)
    env = okp.RegretReward(gym.make(name, source=okp.Traces([instance])))
    rng, bounds = np.random.default_rng(seed), []
    for odds in (0, 0.3, 0.7, 1):
        _, rewards, infos = play(env, instance, rng.random(len(instance)) < odds)
        assert rewards.max() <= 0
        bounds.append(infos[-1]["value"] - rewards.sum() * env.unit)
    assert bounds == pytest.approx([bounds[0]] * 4, rel=1e-9)
    fractional = relaxation(instance)
    assert okp.solve(instance).value <= fractional + 1e-6 <= bounds[0] + 2e-6
    assert bounds[0] < fractional * (1.1 if draw is long_stays else 1.01)


@pytest.mark.parametrize("seed", range(10))
def test_on_one_knapsack_each_reward_is_the_change_in_the_fractional_optimum(seed):
    instance = items(seed)
    values, weights = instance.values, instance.weights
    counts = (values > 0) & (weights > 0) & (weights <= 20)

    def bound(position, room):
        coming = counts & (np.arange(30) >= position)
        return fractional_knapsack(values[coming], weights[coming], room)

    env = okp.RegretReward(make(okp.Traces([instance])))
    assert env.unit == pytest.approx(values[counts].mean())
    actions = np.random.default_rng(seed).random(30) < 0.4
    room = 20
    for t, reward in enumerate(play(env, instance, actions)[1]):
        packed = actions[t] and counts[t] and weights[t] <= room
        expected = packed * values[t] + bound(t + 1, room - packed * weights[t]) - bound(t, room)
        assert reward * env.unit == pytest.approx(expected, abs=1e-8)
        room -= packed * weights[t]


def test_a_long_stay_is_charged_for_the_night_that_it_blocks():
    stays = okp.Instance([30, 100, 7], [1, 1, 1], arrivals=[0, 1, 9], durations=[2, 1, 1], booked=[0, 0, 0])
    env = okp.RegretReward(gym.make(BOOKINGS, source=okp.Traces([stays])))
    assert play(env, stays, [1, 1, 0])[1] * env.unit == pytest.approx([-70, 0, -7], abs=1e-6)
    assert play(env, stays, [0, 1, 1])[1] == pytest.approx([0, 0, 0], abs=1e-9)


@MODELS
def test_nothing_but_the_reward_depends_on_later_items(name, draw):
    instance = draw(0)
    other = picked(instance, slice(None), np.where(np.arange(len(instance)) < 12, 1.0, 3.0))
    source = okp.Traces([instance, other])
    actions = np.random.default_rng(0).random(11) < 0.3
    env = okp.RecordRatio(okp.CTIFPenalty(okp.RegretReward(gym.make(name, source=source)), 0.5, price="tuned"))
    (seen, rewards, infos), (other_seen, other_rewards, other_infos) = (play(env, one, actions) for one in source)
    assert_same((seen, infos), (other_seen, other_infos))
    assert not np.allclose(rewards, other_rewards)


@MODELS
@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize("limit", [None, 7])
def test_the_vector_wrappers_equal_the_single_ones(name, draw, mode, limit):
    def wrap(env):
        return okp.RecordRatio(okp.CTIFPenalty(okp.RegretReward(env), 0.6, penalty=1))

    options = {"source": okp.Traces([picked(draw(seed), slice(15 + 5 * seed)) for seed in range(3)])}
    options["max_episode_steps"] = limit
    ours = wrap(gym.make_vec(name, 3, autoreset_mode=mode, **options))
    theirs = gym.vector.SyncVectorEnv([lambda: wrap(gym.make(name, **options))] * 3, autoreset_mode=mode)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for actions in np.random.default_rng(0).integers(2, size=(60, 3)):
        stepped = ours.step(actions)
        assert_same(stepped, theirs.step(actions))
        ended = stepped[2] | stepped[3]
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same(*(envs.reset(options={"reset_mask": ended}) for envs in (ours, theirs)))


@pytest.mark.parametrize("name", [ITEMS, JOBS, BOOKINGS])
def test_generators_give_the_same_rewards_single_and_vector_and_under_a_shield(name):
    source = {ITEMS: okp.PowerLaw(50), JOBS: okp.ClusterJobs(50), BOOKINGS: okp.Airline(2, 50)}[name]
    inside = okp.RegretReward(okp.Shield(gym.make(name, source=source)))
    outside = okp.Shield(okp.RegretReward(gym.make_vec(name, 1, source=source)))
    inside.reset(seed=1), outside.reset(seed=1)
    overrides, terminated = 0, False
    while not terminated:
        _, reward, terminated, _, info = inside.step(0)
        assert outside.step([0])[1][0] == pytest.approx(reward, abs=1e-9)
        overrides += info["shield_override"]
    assert overrides > 0


def test_a_penalty_beneath_is_scaled_like_the_values_and_one_around_is_not():
    instance = of_densities([10, 10], 0.1)
    source = okp.Traces([instance], BOUNDS)
    beneath = okp.RegretReward(okp.CTIFPenalty(make(source), 1, price=5, penalty=0.004))
    around = okp.CTIFPenalty(okp.RegretReward(make(source)), 1, price=5, penalty=0.004)
    assert play(beneath, instance, [0, 1])[1] == pytest.approx([-1 - 0.004 * 500, 0])
    assert play(around, instance, [0, 1])[1] == pytest.approx([-1.004, 0])


def test_a_time_limit_charges_nothing_and_an_early_end_all_that_was_left():
    class GivesUp(gym.Wrapper):
        def step(self, action):
            obs, reward, _, truncated, info = self.env.step(action)
            return obs, reward, True, truncated, info

    instance = of_densities([10, 10, 10], 0.1)
    source = okp.Traces([instance], BOUNDS)
    assert play(okp.RegretReward(make(source, max_episode_steps=1)), instance, [1])[1] == pytest.approx([0])
    assert play(okp.RegretReward(GivesUp(make(source))), instance, [1])[1] == pytest.approx([-2])


def test_steps_that_it_did_not_see_are_refused():
    env = make()
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(ValueError, match="must see every decision"):
        okp.RegretReward(env).step(0)
    skipping = okp.RegretReward(gym.wrappers.MaxAndSkipObservation(make(), 2))
    skipping.reset(seed=0)
    with pytest.raises(ValueError, match="must see every decision"):
        skipping.step(0)
    with pytest.raises(gym.error.ResetNeeded):
        okp.RecordRatio(okp.RegretReward(make())).step(0)


@pytest.mark.parametrize(("name", "source"), [(ITEMS, "powerlaw:items=60"), (BOOKINGS, "airline:spokes=2,periods=60")])
def test_the_recipe_pickles_rebuilds_from_its_spec_and_is_repeated_for_a_policy(name, source):
    def policy(obs):
        return obs[..., 0] > 0.1 + 0.3 * obs[..., -4]

    def finish(env, obs):
        rewards, ended = [], False
        while not ended:
            obs, reward, ended, _, info = env.step(int(policy(obs)))
            rewards.append(reward)
        return rewards, info["ratio"]

    env = okp.RegretReward(gym.make(name, source=source))
    env = okp.RecordRatio(okp.CTIFPenalty(env, 0.5, price="tuned", enforce=True))
    rewards, ratio = finish(env, env.reset(seed=0)[0])
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    obs, *_ = rebuilt.step(int(policy(rebuilt.reset(seed=0)[0])))
    assert finish(pickle.loads(pickle.dumps(rebuilt)), obs) == (rewards[1:], ratio)
    assert okp.evaluate({"it": under_wrappers(policy, env)}, source, 1)["it"].ratios[0] == ratio


def test_the_tuned_price_is_the_best_fixed_one():
    """Only a price above 2 and up to 9 packs the optimum."""
    source = okp.Traces([of_densities([2, 9, 30], 0.5)], BOUNDS)
    assert 2 < okp.CTIFPenalty(make(source), 0.5, price="tuned").price <= 9
    with pytest.raises(ValueError, match='"tuned" or None'):
        okp.CTIFPenalty(make(source), 0.5, price="best")


class Drawn:
    """A source whose episodes the vector environment must copy, where it reads traces in place."""

    def __init__(self, traces):
        self.traces, self.bounds = traces, traces.bounds

    def sample(self, rng):
        return self.traces[int(rng.integers(len(self.traces)))]


@pytest.mark.parametrize("name", [ITEMS, BOOKINGS])
@pytest.mark.parametrize("source_of", [lambda traces: traces, Drawn])
def test_one_long_episode_does_not_cost_every_row_its_memory(name, source_of):
    short, long = (of_densities(np.linspace(1, 9, count), 0.1) for count in (20, 20_000))
    envs = okp.RegretReward(gym.make_vec(name, 256, source=source_of(okp.Traces([short], BOUNDS))))
    envs.reset(seed=0)
    envs.step(np.zeros(256, int))
    tracemalloc.start()
    envs.reset(options={"instance": long, "reset_mask": np.arange(256) == 7})
    envs.step(np.zeros(256, int))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 256 * long.values.nbytes / 2  # Half of what room for its values in every row would take.


@MODELS
def test_rows_keep_their_episodes_while_others_of_any_length_come_and_go(name, draw):
    source = Drawn(okp.Traces([picked(draw(seed), slice(1 + 4 * seed)) for seed in range(7)]))
    ours = okp.RegretReward(gym.make_vec(name, 5, source=source))
    theirs = gym.vector.SyncVectorEnv([lambda: okp.RegretReward(gym.make(name, source=source))] * 5)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(80, 5))):
        assert_same(ours.step(actions), theirs.step(actions))
        ours = pickle.loads(pickle.dumps(ours)) if step == 40 else ours
