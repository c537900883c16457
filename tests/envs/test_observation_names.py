"""Environments, wrappers and agents name their columns, and policies are shown the columns that they name."""

import gymnasium as gym
import numpy as np
import pytest
from reference import make, make_jobs, step_through
from stable_baselines3 import PPO

import okp_gym as okp
from baselines import Shielded, UnderCTIF

JOBS = okp.ClusterJobs(40)
STAYS = okp.Traces([okp.Instance([6, 9], [1, 2], 4, arrivals=[5, 5], durations=[2, 3], booked=[0, 1])])


def test_each_name_is_that_of_its_number():
    env = okp.RecordRatio(okp.CTIFPenalty(gym.make("OnlineKnapsackBookings-v0", source=STAYS), 0.9))
    env.reset(seed=0)
    shown = dict(zip(env.observation_names, env.step(1)[0].tolist(), strict=True))
    assert shown["share"] == shown["share_0"] == 0.5
    assert shown["utilization"] == shown["load_0"] == 0.25
    assert (shown["stay"], shown["lead"]) == pytest.approx((3 / 5.5, 4 / 8.5))
    assert (shown["ctif_judged"], shown["ctif_any_accepted"], shown["ctif_any_rejected"]) == (1, 1, 0)


@pytest.mark.parametrize("name", ["", "Departures", "Bookings"])
@pytest.mark.parametrize("build", [gym.make, gym.make_vec])
def test_every_stack_names_all_of_its_columns_once(name, build):
    env = okp.CTIFPenalty(okp.Shield(build(f"OnlineKnapsack{name}-v0")), 0.5)
    names = env.observation_names
    assert len(set(names)) == len(names) == env.reset(seed=0)[0].shape[-1]
    assert names[:4] == ("level", "share", "utilization", "progress")


def test_a_column_of_the_users_is_numbered():
    space = gym.spaces.Box(0, 1, (5,), np.float64)
    env = okp.CTIFPenalty(gym.wrappers.TransformObservation(make(), lambda obs: np.append(obs, 0), space), 0.5)
    assert env.observation_names[3:6] == ("progress", "column_4", "ctif_judged")


def test_equal_widths_are_not_taken_for_one_another():
    """Jobs under CTIFPenalty have 11 columns, as have bookings of one resource."""
    env = okp.CTIFPenalty(make_jobs(JOBS), 0.5)
    model = PPO("MlpPolicy", env, seed=1)
    played = okp.evaluate({"it": UnderCTIF(model, JOBS.bounds, 0.5)}, JOBS, 1)["it"]
    assert played.values[0] == step_through(env, model, seed=0)[-1]["value"] > 0

    class ForJobsUnderCTIF:
        observation_names = env.observation_names
        predict = model.predict

    with pytest.raises(ValueError, match="ctif_judged"):
        okp.evaluate({"it": ForJobsUnderCTIF()}, STAYS)


def test_a_shield_passes_on_the_columns_of_a_wrapper_around_it():
    source = okp.PowerLaw(60)
    env = okp.CTIFPenalty(make(source), 0.5)
    model = PPO("MlpPolicy", env, seed=1)
    shielded = Shielded(model, source.bounds)
    assert shielded.observation_names == env.observation_names
    played = okp.evaluate({"it": UnderCTIF(shielded, source.bounds, 0.5)}, source, 1)["it"]
    assert played.values[0] == step_through(env, shielded, seed=0)[-1]["value"]
