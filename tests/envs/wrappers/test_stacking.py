"""Our wrappers among other people's."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AutoresetMode
from reference import ALWAYS, NEVER, assert_same, make, of_densities, staircase, step_through

import okp_gym as okp
from baselines import Shielded, UnderCTIF

BOUNDS = (1, 500)
GUARDS = pytest.mark.parametrize(
    "guard", [okp.Shield, lambda env: okp.Shield(env, max_weight=0.05), lambda env: okp.CTIFPenalty(env, 0.5)]
)


class Flipping(gym.Wrapper):
    def step(self, action):
        return self.env.step(1 - action)


class Skipping(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def halved_in_place(obs):
    obs /= 2
    return obs


@GUARDS
@pytest.mark.parametrize(
    "beneath",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleObservation(env, -1, 1),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.TransformObservation(env, halved_in_place, None),
        lambda env: wrappers.DelayObservation(env, 1),
        lambda env: wrappers.StickyAction(env, 0.5),
        Flipping,
        Skipping,
    ],
)
def test_whatever_changes_observations_or_actions_beneath_a_guard_is_refused(guard, beneath):
    with pytest.raises(ValueError, match="directly on the environment"):
        step_through(guard(beneath(make())), NEVER, seed=0)


@GUARDS
@pytest.mark.parametrize(
    "beneath",
    [wrappers.vector.NormalizeObservation, lambda envs: wrappers.vector.TransformAction(envs, lambda a: 1 - a)],
)
def test_likewise_on_the_vector_environment(guard, beneath):
    with pytest.raises(ValueError, match="directly on the environment"):
        envs = guard(beneath(gym.make_vec("OnlineKnapsack-v0", 3)))
        envs.reset(seed=0)
        envs.step([0, 0, 0])


@GUARDS
@pytest.mark.parametrize(
    "beneath",
    [
        wrappers.RecordEpisodeStatistics,
        wrappers.NormalizeReward,
        lambda env: wrappers.DtypeObservation(env, np.float32),
        lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 9999)),
        okp.MarginReward,
        lambda env: make(env.source, dtype="float32"),
    ],
)
def test_what_leaves_them_alone_changes_nothing(guard, beneath):
    source = okp.Traces([staircase(BOUNDS, 400, 20, 30)], BOUNDS)
    plain, stacked = guard(make(source)), guard(beneath(make(source)))
    for advice in (ALWAYS, NEVER):
        ours, theirs = step_through(stacked, advice), step_through(plain, advice)
        assert [(i["value"], i[plain.flag]) for i in ours] == [(i["value"], i[plain.flag]) for i in theirs]
    assert stacked.reset()[0] in stacked.observation_space


@pytest.mark.parametrize("beneath", [okp.Shield, lambda env: okp.CTIFPenalty(env, 0.5, enforce=True)])
def test_nothing_may_overrule_a_shield(beneath):
    with pytest.raises(ValueError, match="void its guarantee"):
        okp.Shield(beneath(make()))


def test_beneath_a_shield_the_real_decisions_are_judged_and_around_it_the_agents():
    shielded = Shielded(NEVER, BOUNDS, max_weight=0.05)
    counted = okp.evaluate({"it": shielded}, okp.PowerLaw(), 1, alpha=1)["it"].violations[0]
    stacks = (
        okp.Shield(okp.CTIFPenalty(make(), 1), max_weight=0.05),
        okp.CTIFPenalty(okp.Shield(make(), max_weight=0.05), 1),
    )
    assert [sum(info["ctif_violation"] for info in step_through(env, NEVER, seed=0)) for env in stacks] == [counted, 0]
    assert counted > 0
    with pytest.raises(ValueError, match="changes actions"):
        step_through(okp.CTIFPenalty(Flipping(okp.Shield(make())), 1), NEVER)


@pytest.mark.parametrize("limit", [2, 9])
def test_an_automatic_reset_beneath_clears_the_memory(limit):
    source = okp.Traces([of_densities([10, 10, 10], 0.1)], BOUNDS)
    env = okp.CTIFPenalty(wrappers.Autoreset(make(source, max_episode_steps=limit)), 1)
    first, length = env.reset()[0], min(limit, 3)
    steps = [env.step(action) for action in [0] * length + [1] * (length + 1)]
    assert not any(step[-1]["ctif_violation"] for step in steps)
    assert steps[length][0].tolist() == first.tolist()


@pytest.mark.parametrize("horizon", [True, False])
@pytest.mark.parametrize("beneath", [lambda env: env, lambda env: okp.Shield(env, max_weight=0.2)])
def test_a_margin_return_is_the_value_less_a_constant(horizon, beneath):
    env = okp.MarginReward(beneath(make(okp.PowerLaw(40, max_weight=0.2), reveal_horizon=horizon)), price=5)
    for seed, odds in enumerate((0, 0.1, 0.5, 1)):
        env.reset(seed=seed)
        rng, total, done = np.random.default_rng(seed), 0, False
        while not done:
            _, reward, done, _, info = env.step(int(rng.random() < odds))
            total += reward
        assert total == pytest.approx((info["value"] - 5 * (1 + horizon)) / 500 * env.scale)


def test_a_margin_is_the_value_less_the_worth_of_the_room_and_a_penalty_beneath_keeps_its_weight():
    source = okp.Traces([of_densities([30, 5, 20, *[1] * 97], 0.1)], BOUNDS)
    env = okp.MarginReward(okp.CTIFPenalty(make(source, reveal_horizon=False), 1, penalty=0.004), price=10)
    env.reset()
    assert [env.step(action)[1] for action in (1, 1, 0)] == pytest.approx([2, -0.5, -2])
    assert (env.source, env.bounds) == (source, BOUNDS)
    timed = okp.MarginReward(make(source), price=10)
    timed.reset()
    assert timed.step(1)[1] == pytest.approx(3 - 20 * (1 - (0.9 * 0.99) ** 0.5))
    assert 11 < okp.MarginReward(make()).price < 17


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("options", [{}, {"max_episode_steps": 7}, {"dtype": "float32", "max_episode_steps": 12}])
def test_every_wrapper_on_the_vector_environment_equals_the_single_ones(mode, options):
    def wrap(env):
        shielded = okp.Shield(env, alpha=0.3, price=lambda past, *_: 2 + 9 * len(past), max_weight=0.2)
        return okp.MarginReward(okp.CTIFPenalty(shielded, 1), price=4)

    source = okp.PowerLaw(12, max_weight=0.2)
    ours = wrap(gym.make_vec("OnlineKnapsack-v0", 3, source=source, autoreset_mode=mode, **options))
    theirs = gym.vector.SyncVectorEnv([lambda: wrap(make(source, **options))] * 3, autoreset_mode=mode)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(120, 3))):
        assert_same(ours.step(actions), theirs.step(actions))
        if step == 50:
            assert_same(ours.reset(seed=[5, None, 6]), theirs.reset(seed=[5, None, 6]))
    assert_same(ours.call("action_masks"), theirs.call("action_masks"))
    assert ours.get_attr("bounds") == theirs.get_attr("bounds")


class RestartsAtOnce(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self.env.reset()[0] if terminated or truncated else obs, reward, terminated, truncated, info


class RestartsRowsAtOnce(gym.vector.VectorWrapper):
    def step(self, actions):
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        if (terminated | truncated).any():
            obs, _ = self.env.reset(options={"reset_mask": terminated | truncated})
        return obs, rewards, terminated, truncated, infos


@pytest.mark.parametrize("name", ["OnlineKnapsack-v0", "OnlineKnapsackDepartures-v0", "OnlineKnapsackBookings-v0"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: okp.MarginReward(env, 5),
        lambda env: okp.RecordRatio(okp.CTIFPenalty(okp.RegretReward(env), 1, penalty=1)),
    ],
)
def test_a_reset_beneath_in_the_same_step_changes_no_reward(name, wrap):
    plain = wrap(gym.make(name, max_episode_steps=5))
    single = wrap(RestartsAtOnce(gym.make(name, max_episode_steps=5)))
    vector = wrap(RestartsRowsAtOnce(gym.make_vec(name, 1, max_episode_steps=5, autoreset_mode="Disabled")))
    for env in (plain, single, vector):
        env.reset(seed=0)
    for action in [0, 1, 1, 0, 1] * 3:
        _, reward, _, truncated, info = plain.step(action)
        theirs, rows = single.step(action), vector.step([action])
        assert (theirs[1], rows[1][0]) == pytest.approx((reward, reward))
        for key in {"ratio", "ctif_violations"} & set(info):
            assert theirs[-1][key] == rows[-1][key][0] == info[key]
        if truncated:
            plain.reset()


@pytest.mark.parametrize("name", ["alpha", "price", "enforce"])
@pytest.mark.parametrize("build", [make, lambda: gym.make_vec("OnlineKnapsack-v0", 2)])
def test_a_term_cannot_be_assigned_in_silence(name, build):
    fair = okp.CTIFPenalty(build(), 0.5, price=5)
    for wrapper in (fair, okp.RecordRatio(fair), UnderCTIF(NEVER, BOUNDS, 0.5)):
        with pytest.raises(AttributeError, match="build a new wrapper"):
            setattr(wrapper, name, 0.9)
    assert (fair.alpha, fair.price, fair.enforce) == (0.5, 5, False)


def test_nor_can_a_shields_or_one_beneath_other_wrappers():
    env = wrappers.TimeLimit(okp.Shield(make(), alpha=0.3), 10)
    for name in ("alpha", "ratio", "max_weight", "competitive_ratio"):
        with pytest.raises(AttributeError, match="build a new wrapper"):
            env.set_wrapper_attr(name, 0.9)
    with pytest.raises(AttributeError, match="build a new wrapper"):
        Shielded(NEVER, BOUNDS).ratio = 20


def test_a_subclass_may_keep_its_arguments_but_is_warned_of_a_change():
    class Mine(okp.CTIFPenalty):
        def __init__(self, env, alpha):
            super().__init__(env, alpha)
            self.alpha = alpha

    env = Mine(make(), 0.5)
    with pytest.warns(UserWarning, match="changes no decision"):
        env.alpha = 0.9


def test_an_assigned_penalty_reaches_the_wrapper_that_charges_it():
    env = okp.RecordRatio(okp.CTIFPenalty(make(okp.Traces([of_densities([10, 10], 0.1)], BOUNDS)), 1, price=5))
    env.penalty = 7
    env.reset()
    assert env.step(0)[1] == -7


NAMES = pytest.mark.parametrize(
    "name", ["OnlineKnapsack-v0", "OnlineKnapsackDepartures-v0", "OnlineKnapsackBookings-v0"]
)
BUILDS = pytest.mark.parametrize("build", [gym.make, lambda name, **options: gym.make_vec(name, 3, **options)])
STATEFUL = pytest.mark.parametrize(
    "wrap",
    [
        lambda env: okp.CTIFPenalty(env, 1),
        lambda env: okp.CTIFPenalty(env, 1, price=400, enforce=True),
        lambda env: okp.Shield(env, alpha=0.2),
        lambda env: okp.RecordRatio(okp.CTIFPenalty(okp.Shield(env), 0.9)),
        lambda env: okp.MarginReward(env, 5),
        okp.RegretReward,
    ],
)
SHORT = {
    "OnlineKnapsack-v0": okp.PowerLaw(30),
    "OnlineKnapsackDepartures-v0": okp.ClusterJobs(30),
    "OnlineKnapsackBookings-v0": okp.Airline(2, 50),
}


def steps(env, actions):
    return [env.step(action if isinstance(env, gym.Env) else [action] * env.num_envs) for action in actions]


@NAMES
@BUILDS
@STATEFUL
def test_a_reset_that_a_wrapper_did_not_make_counts_as_its_own(name, build, wrap):
    """First before it was put on, and then beneath it, after an episode that leaves a memory."""
    bare = build(name, source=SHORT[name])
    bare.reset(seed=0)
    env, expected = wrap(bare), wrap(build(name, source=SHORT[name]))
    expected.reset(seed=0)
    assert_same(steps(env, [1, *[0] * 9]), steps(expected, [1, *[0] * 9]))
    bare.reset(seed=1), expected.reset(seed=1)
    assert_same(steps(env, [1] * 10), steps(expected, [1] * 10))


def test_the_first_item_after_such_a_reset_is_held_to_the_price_and_not_to_the_last_episode():
    bare = make(okp.Traces([of_densities([2.6] * 10, 0.01)], BOUNDS))
    bare.reset()
    info = okp.CTIFPenalty(bare, 1, price=400, enforce=True).step(1)[-1]
    assert (info["value"], info["ctif_violation"]) == (0, True)
    env = okp.CTIFPenalty(bare, 1)
    step_through(env, NEVER)
    bare.reset()
    assert not any(step[-1]["ctif_violation"] for step in steps(env, [1] * 10))


@pytest.mark.parametrize(
    "wrap",
    [lambda env: okp.CTIFPenalty(env, 1), lambda env: okp.Shield(env, alpha=0.3, price=lambda past, *_: 2 + len(past))],
)
def test_likewise_for_some_rows_of_a_vector_environment(wrap):
    env, expected = (wrap(gym.make_vec("OnlineKnapsack-v0", 3)) for _ in range(2))
    for resets, envs in ((env.unwrapped, env), (expected, expected)):
        envs.reset(seed=0)
        resets.reset(options={"reset_mask": np.array([True, False, False])})
        envs.reset(options={"reset_mask": np.array([False, False, True])})
        steps(envs, [0] * 5)
        resets.reset(options={"reset_mask": np.array([False, True, False])})
    assert_same(steps(env, [1] * 10), steps(expected, [1] * 10))


@GUARDS
@BUILDS
def test_steps_that_a_guard_did_not_see_need_a_reset(guard, build):
    bare = build("OnlineKnapsack-v0")
    env = guard(bare)
    with pytest.raises(gym.error.ResetNeeded):
        steps(env, [1])
    for resets in (bare, env):
        resets.reset(seed=0)
        steps(bare, [1])
        with pytest.raises(gym.error.ResetNeeded, match="must see every step"):
            steps(env, [1])


def test_a_shield_refuses_a_reset_beneath_that_skips_items():
    class SkipsOne(gym.Wrapper):
        def reset(self, **options):
            self.env.reset(**options)
            obs, *_, info = self.env.step(0)
            return obs, info

    with pytest.raises(ValueError, match="the number of steps"):
        okp.Shield(SkipsOne(make())).reset(seed=0)


@BUILDS
@pytest.mark.parametrize("wrong", [-1, np.nan, np.inf, "1"])
def test_an_assigned_setting_is_checked_as_the_constructor_checks_it(build, wrong):
    for wrapper, name in (
        (okp.CTIFPenalty(build("OnlineKnapsack-v0"), 0.5, penalty=2), "penalty"),
        (okp.Shield(build("OnlineKnapsack-v0"), penalty=2), "penalty"),
        (okp.MarginReward(build("OnlineKnapsack-v0", source="powerlaw:items=5"), 2), "price"),
    ):
        for outermost in (wrapper, okp.RecordRatio(wrapper)):
            with pytest.raises(ValueError, match=f"{name} must be"):
                setattr(outermost, name, wrong)
        assert getattr(wrapper, name) == 2


def rebuilt(env):
    return gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))


@pytest.mark.parametrize("wrap", [lambda env: okp.CTIFPenalty(env, 1, price=1), okp.Shield])
def test_a_spec_follows_what_is_assigned(wrap):
    env = okp.RecordRatio(wrap(make()))
    before = env.spec
    env.penalty = 0.5
    env.source = "powerlaw:items=7"
    twin = rebuilt(env)
    twin.reset(seed=0)
    assert (twin.get_wrapper_attr("penalty"), len(twin.unwrapped.instance)) == (0.5, 7)
    assert gym.make(before).get_wrapper_attr("penalty") < 0.5


@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        ("OnlineKnapsack-v0", lambda env, x: okp.CTIFPenalty(env, x, x / 2, x, 9 * x, np.True_, straddle=np.False_)),
        ("OnlineKnapsack-v0", lambda env, x: okp.Shield(env, np.int64(190), x, 9 * x, max_weight=x)),
        ("OnlineKnapsack-v0", lambda env, x: okp.MarginReward(env, x)),
        (
            "OnlineKnapsackDepartures-v0",
            lambda env, x: okp.Shield(env, limits=okp.Limits(x, 1e5, min_duration=x)),
        ),
    ],
)
def test_numpys_numbers_go_into_a_specs_json(name, wrap):
    env = wrap(gym.make(name, source=SHORT[name]), np.float32(0.3))
    twin = rebuilt(env)
    assert_same(*([one.reset(seed=0), *steps(one, [0, 1] * 5)] for one in (env, twin)))


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [(okp.CTIFPenalty, [1]), (okp.Shield, []), (okp.RegretReward, []), (okp.MarginReward, [5]), (okp.RecordRatio, [])],
)
def test_a_subclass_is_not_dropped_in_silence_on_a_vector_environment(kind, arguments, recwarn):
    class Mine(kind):
        def step(self, action):
            obs, _, *rest = super().step(action)
            return obs, 7.0, *rest

    options = {"num_envs": 2, "source": "powerlaw:items=5"}
    kind(gym.make_vec("OnlineKnapsack-v0", **options), *arguments)
    envs = gym.make_vec(
        "OnlineKnapsack-v0", vectorization_mode="sync", wrappers=[lambda env: Mine(env, *arguments)], **options
    )
    envs.reset(seed=0)
    assert envs.step([0, 0])[1].tolist() == [7, 7]
    assert not recwarn.list
    with pytest.warns(UserWarning, match="methods of Mine .* will not run"):
        Mine(gym.make_vec("OnlineKnapsack-v0", **options), *arguments)


@pytest.mark.parametrize("outer", [okp.RegretReward, okp.MarginReward])
@pytest.mark.parametrize(
    ("build", "beneath"),
    [
        (gym.make, wrappers.NormalizeReward),
        (gym.make, lambda env: wrappers.TimeLimit(wrappers.TransformReward(env, lambda reward: reward / 2), 9)),
        (gym.make, okp.MarginReward),
        (gym.make, lambda env: okp.CTIFPenalty(okp.RegretReward(env), 0.5)),
        (gym.make_vec, wrappers.vector.NormalizeReward),
        (gym.make_vec, lambda envs: wrappers.vector.TransformReward(envs, np.sqrt)),
        (gym.make_vec, okp.RegretReward),
    ],
)
def test_a_reward_that_was_rescaled_beneath_gets_a_warning_with_the_right_order(outer, build, beneath):
    env = beneath(build("OnlineKnapsack-v0", source="powerlaw:items=5"))
    with pytest.warns(UserWarning, match=rf"directly on the environment, as in {outer.__name__}\(env\)"):
        outer(env)


@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("change", "warnings"), [(lambda reward: reward * 1000, 1), (lambda reward: reward - 1, 0)])
def test_any_other_wrapper_gets_it_once_a_regret_is_positive(build, change, warnings, recwarn):
    class Mine(gym.Wrapper if build is gym.make else gym.vector.VectorWrapper):
        def step(self, action):
            obs, reward, *rest = self.env.step(action)
            return obs, change(reward), *rest

    env = okp.RegretReward(okp.CTIFPenalty(Mine(build("OnlineKnapsack-v0", source="powerlaw:items=20")), 1))
    env.reset(seed=0)
    steps(env, [1, 0] * 5)
    assert sum("directly on the environment" in str(warning.message) for warning in recwarn) == warnings


def test_an_assigned_price_gives_the_margins_of_a_wrapper_built_with_it():
    env = okp.MarginReward(make("powerlaw:items=20"), 14)
    env.price = 2
    rewards = []
    for one in (env, rebuilt(env), okp.MarginReward(make("powerlaw:items=20"), 2)):
        one.reset(seed=0)
        rewards.append([step[1] for step in steps(one, [1, 0, 1])])
    assert rewards[:2] == [pytest.approx(rewards[2])] * 2
