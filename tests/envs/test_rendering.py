import gymnasium as gym
import numpy as np
import pytest
from reference import ALWAYS, make, of_densities, step_through

import okp_gym as okp

SOURCE = okp.Traces([of_densities([8, 2, 30, 5], 0.25)], (1, 100))


def after_two_steps(mode):
    env = okp.CTIFPenalty(make(SOURCE, render_mode=mode), 0.5, 0.25)
    env.reset()
    env.step(1)
    env.step(0)
    return env


def test_text_shows_the_knapsack_the_window_the_past_and_the_offer():
    knapsack, window, past, offer = after_two_steps("ansi").render().splitlines()
    assert f"[{'#' * 15}{'?' * 15}{'.' * 30}]" in knapsack
    assert (window.index("=") - knapsack.index("#"), window.count("=")) == (15, 30)
    assert past.split() == ["past", "+-"]
    assert "density 30" in offer


def test_a_frame_shows_packed_and_offered_items_of_their_sizes():
    frame = after_two_steps("rgb_array").render()
    assert (frame.shape, frame.dtype) == ((400, 640, 3), np.uint8)
    packed, offered = ((frame[:320] == colour).all(axis=2).sum() for colour in ((0, 114, 178), (213, 94, 0)))
    assert offered / packed == pytest.approx(np.log(30 * 1.5) / np.log(8 * 1.5), rel=0.05)


def test_without_a_screen_human_mode_prints(capsys):
    after_two_steps("human").close()
    assert capsys.readouterr().out.count("knapsack [") == 3


def test_record_video(tmp_path):
    import imageio_ffmpeg

    env = gym.wrappers.RecordVideo(make(SOURCE, render_mode="rgb_array"), str(tmp_path / "videos"))
    step_through(env, ALWAYS)
    env.close()
    assert imageio_ffmpeg.count_frames_and_secs(next(tmp_path.glob("videos/*.mp4")))[0] == 5


def test_the_vector_environment_renders_each_episode():
    envs = gym.make_vec("OnlineKnapsack-v0", 2, source=SOURCE, render_mode="ansi")
    envs.reset(seed=0)
    envs.step([1, 0])
    assert [text.splitlines()[1].split() for text in envs.render()] == [["past", "+"], ["past", "-"]]
