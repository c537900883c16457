import numpy as np
import pytest

from okp_gym.arrays import Pool


@pytest.mark.parametrize("seed", range(5))
def test_a_pool_holds_what_a_list_of_arrays_holds(seed):
    rng = np.random.default_rng(seed)
    shared = rng.random((3, 2))
    pool = Pool(6, shared)
    held = [np.empty((0, 2))] * 6
    most_held = 0
    for _ in range(300):
        row = rng.integers(6)
        held[row] = rng.random((rng.integers(rng.choice([10, 10, 10, 500])), 2))
        starts = pool.starts.copy()
        moved = pool.put(row, held[row])
        most_held = max(most_held, sum(map(len, held)))

        assert moved or np.array_equal(np.delete(starts, row), np.delete(pool.starts, row))
        assert np.array_equal(pool.entries[:3], shared)
        for start, entries in zip(pool.starts, held, strict=True):
            assert np.array_equal(pool.entries[start : start + len(entries)], entries)
        assert len(pool.entries) <= len(shared) + 4 * most_held


def test_a_pool_stops_moving_stretches_of_the_usual_lengths():
    rng = np.random.default_rng(0)
    pool = Pool(200, np.empty(0))
    moves = [pool.put(turn % 200, np.zeros(rng.integers(1, 100))) for turn in range(6000)]
    assert sum(moves[1000:]) <= 1
