import gymnasium as gym
import matplotlib.text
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
    knapsack, window, past, offer, legend = after_two_steps("ansi").render().splitlines()
    assert f"[{'#' * 15}{'?' * 15}{'.' * 30}]" in knapsack
    assert (window.index("=") - knapsack.index("#"), window.count("=")) == (15, 30)
    assert past.split() == ["past", "+-"]
    assert "density 30" in offer
    assert all(f"{sign} " in legend for sign in "#?.=+-!")


@pytest.mark.parametrize("name", ["OnlineKnapsack-v0", "OnlineKnapsackBookings-v0"])
@pytest.mark.parametrize("is_vector", [False, True])
def test_a_violation_is_marked_until_the_next_episode(name, is_vector):
    """Having accepted 8, it is unfair to reject 30."""

    def frames(mode):
        env = okp.CTIFPenalty((gym.make_vec if is_vector else gym.make)(name, source=SOURCE, render_mode=mode), 1)
        for actions in ((1, 0, 0), (1, 0, 1)):
            env.reset(seed=0)
            for action in actions:
                env.step([action] if is_vector else action)
            yield env.render()[0] if is_vector else env.render()

    assert [text.split("past")[1].split()[0] for text in frames("ansi")] == ["+-!", "+-+"]
    assert [(frame == (0xB2, 0x18, 0x2B)).all(axis=2).any() for frame in frames("rgb_array")] == [True, False]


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


@pytest.mark.parametrize("times", [{}, {"arrivals": [0], "durations": [1]}])
def test_users_text_stays_text_and_their_settings_do_no_harm(times):
    names = ["cost_$_per_$", "US$ 5 to US$ 10"]
    traces = okp.Traces([okp.Instance([1], [[1, 1]], [2, 2], **times)], resources=names)
    env = gym.make("OnlineKnapsackBookings-v0", source=traces, render_mode="rgb_array")
    env.reset(seed=0)
    with matplotlib.rc_context({"savefig.bbox": "tight", "savefig.dpi": 300, "figure.dpi": 50}):
        assert env.render().shape == (400, 640, 3)
    shown = [text for text in env._viewer._figure.findobj(matplotlib.text.Text) if text.get_text() in names]
    assert {text.get_text() for text in shown if text.get_visible() and not text.get_parse_math()} == set(names)
