"""What a release pickled goes on as it did there. `under_way.py` recorded the files beside this one."""

import lzma
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import under_way

import baselines
import okp_gym as okp


@pytest.fixture(params=sorted(Path(__file__).parent.glob("under-way-*.xz")), ids=lambda file: file.stem)
def recorded(request):
    return pickle.loads(lzma.decompress(request.param.read_bytes()))


def test_it_goes_on_as_it_would_have_and_can_be_pickled_again(recorded):
    for name, (pickled, expected) in recorded.items():
        thing = pickle.loads(pickled)
        played = under_way.go_on(thing, 1)
        played += under_way.go_on(pickle.loads(pickle.dumps(thing)), 6)
        assert np.array(played) == pytest.approx(np.array(expected), rel=1e-6 if "float32" in name else 1e-9), name


def test_a_reset_with_no_seed_does_not_start_the_episodes_over(recorded):
    envs = pickle.loads(recorded["power law, vector, at its start"][0])
    first = envs.unwrapped.episode(0).values
    envs.reset()
    assert envs.unwrapped.episode(0).values.tolist() != first.tolist()


def test_a_desk_can_be_saved_and_restored(recorded, tmp_path):
    pickled, expected = recorded["desk, shielded"]
    pickle.loads(pickled).save(tmp_path / "desk.json")
    policy = baselines.Shielded(baselines.ConstantPrice(under_way.BOUNDS, 90), under_way.BOUNDS, alpha=0.2)
    played = under_way.go_on(okp.Admission.restore(tmp_path / "desk.json", policy), 7)
    assert np.array(played) == pytest.approx(np.array(expected), rel=1e-9)


class Rebuilt(under_way.Counting, gym.utils.EzPickle):
    def __init__(self, items):
        super().__init__(okp.PowerLaw(items))
        gym.utils.EzPickle.__init__(self, items)


def test_a_subclass_keeps_its_own_way_to_be_pickled():
    assert pickle.loads(pickle.dumps(Rebuilt(7))).source.items == 7
