import copy
import json
import pickle

import numpy as np
import pytest

import okp_gym as okp
from okp_gym import storage
from okp_gym.kernels.sampling.draws import draw_key
from okp_gym.kernels.sampling.itineraries import KEEP
from okp_gym.readers.source_spec import description_of, source_from
from okp_gym.sources.airline import alias_tables, drawn_flights, timetable
from okp_gym.sources.registry import generator, may_have_clock

SMALL = """\
# periods
3

2
1 0 4
0 2 5

4
1 0 0 10.0
1 2 0 18.0
0 2 1 30
1 2 1 900
0\t[ 1 0 0 ]\t0.5\t[ 1 2 0 ]\t0.25\t[ 0 2 1 ]\t0.0\t[ 1 2 1 ]\t0
1\t[ 1 0 0 ]\t0.1\t[ 1 2 0 ]\t0.2\t[ 0 2 1 ]\t3.0E-1\t[ 1 2 1 ]\t0
2\t[ 0 2 1 ]\t0.125\t[ 1 0 0 ]\t0\t[ 1 2 0 ]\t0\t[ 1 2 1 ]\t0
"""


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, name="network.txt"):
        (tmp_path / name).write_bytes(text.encode())
        return okp.Airline.from_file(tmp_path / name)

    return write_and_read


def test_a_file_is_read(read):
    source = read(SMALL)
    assert source.resources == ("1→hub", "hub→2")
    assert source.seats.tolist() == [4, 5]
    assert source.fares.tolist() == [10, 18, 30, 900]
    assert source.legs_used.tolist() == [[1, 0], [1, 1], [0, 1], [1, 1]]
    assert source.chances.tolist() == [[0.5, 0.25, 0, 0], [0.1, 0.2, 0.3, 0], [0, 0, 0.125, 0]]
    assert source.bounds == pytest.approx((40, 150))  # Nobody asks for the fare of 900.
    assert source.max_weight == 0.25
    assert source.shape == (2, False, False)
    assert timetable(source) == okp.Instance(source.fares, source.legs_used, [4, 5])
    assert read("\ufeff" + SMALL.replace("\n", "\r\n")) == source


def test_requests_come_as_often_as_their_chances_say(read):
    source = read(SMALL)
    rng = np.random.default_rng(0)
    episodes = 10_000
    counts = np.zeros((3, 4))
    empty = []
    for _ in range(episodes):
        episode = source.sample(rng)
        if not episode.values.any():
            empty.append(episode)
            continue
        asked = np.searchsorted(source.fares, episode.values)
        assert (episode.weights == source.legs_used[asked]).all()
        counts[np.rint(episode.progress * 3).astype(int), asked] += 1
    deviation = np.sqrt(source.chances * (1 - source.chances) / episodes)
    assert (np.abs(counts / episodes - source.chances) <= 4 * deviation).all()
    assert len(empty) / episodes == pytest.approx(0.25 * 0.4 * 0.875, abs=0.012)
    assert empty[0] == okp.Instance([0], [[0, 0]], [4, 5], progress=[0])


def test_the_alias_tables_hold_the_chances_exactly():
    source = okp.Airline(spokes=3, periods=20)
    tables = alias_tables(source)
    assert tables.shape == (20, 25, 2) and tables.flags.c_contiguous
    for table, chances in zip(tables, source.chances, strict=True):
        kept = table[:, KEEP]
        masses = kept + np.bincount(table[:, 1].astype(int), 1 - kept, 25)
        assert masses / 25 == pytest.approx([0, *chances], abs=1e-14)
        assert not masses[1:][chances == 0].any()


def test_an_episode_takes_one_key():
    source = okp.Airline()
    rng = np.random.default_rng(3)
    twin = np.random.default_rng(3)
    for _ in range(3):
        assert source.sample(rng) == drawn_flights(source, draw_key(twin))


@pytest.mark.parametrize(("spokes", "load", "fare_ratio"), [(1, 1.0, 1), (4, 1.2, 4), (8, 1.6, 8)])
def test_a_generated_network_is_as_stated(spokes, load, fare_ratio):
    source = okp.Airline(spokes, load=load, fare_ratio=fare_ratio)
    asked = source.chances.sum(axis=0) @ source.legs_used
    assert source.legs_used.shape == (2 * spokes * (spokes + 1), 2 * spokes)
    assert abs(asked.sum() / load - source.seats.sum()) <= 0.5
    assert (np.abs(asked / load - source.seats) < 1).all()
    assert (source.spokes, source.periods, source.load) == (spokes, 200, pytest.approx(load, rel=0.005))
    assert (source.fares[1::2] == fare_ratio * source.fares[::2]).all()
    assert source.chances[0, ::2].sum() == pytest.approx(1)
    assert source.chances[-1, 1::2].sum() > 0.99
    assert source.bounds == (timetable(source).densities.min(), timetable(source).densities.max())


@pytest.mark.parametrize(
    "settings", [{"spokes": 0}, {"periods": 2.5}, {"load": 0}, {"fare_ratio": 0.5}, {"seed": -1}, {"spokes": 5000}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        okp.Airline(**settings)


def test_an_airline_is_a_value(read, tmp_path):
    source = read(SMALL)
    moved = read(SMALL, "moved.txt")
    changed = read(SMALL.replace("0.125", "0.126"))
    (tmp_path / "network.txt").unlink()
    restored = pickle.loads(pickle.dumps(source))
    assert source == moved == restored != changed
    assert repr(source) == repr(moved) == repr(restored) != repr(changed)
    assert len({source, moved, okp.Airline(), okp.Airline(), okp.Airline(seed=1)}) == 3
    assert copy.deepcopy(source) is source
    assert not any(getattr(restored, name).flags.writeable for name in ("fares", "legs_used", "seats", "chances"))
    with pytest.raises(AttributeError, match="never changes"):
        source.bounds = (1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t0.25", "\t-0.25", "line 13: a chance must be"),
        ("\t0.25", "\tnan", "line 13: a chance must be"),
        ("\t0.25", "\t0.75", "line 13: .* sum to 1.25"),
        ("1 0 0 10.0", "2 0 0 10.0", "line 9: .* needs the leg 2→hub"),
        ("1 0 0 10.0", "1 1 0 10.0", "line 9: .* ends where it begins"),
        ("1 0 0 10.0", "1 2 0 10.0", "line 10: .* listed twice"),
        ("1 0 0 10.0", "1 0 0 1_0", "line 9: a fare"),
        ("0 2 5", "1 2 5", "line 6: a leg joins the hub"),
        ("0 2 5", "1 0 5", "line 6: .* listed twice"),
        ("0 2 5", "0 2 0", "line 6: the number of seats"),
        ("\n2\n", "\n3\n", "line 8: expected leg 3 of 3"),
        ("\n4\n", "\n3\n", "line 12: expected the chances of period 0"),
        ("\n4\n", "\n5\n", "line 13: expected itinerary 5 of 5"),
        ("\n3\n", "\n2\n", "line 15: expected nothing after"),
        ("\n3\n", "\n4\n", "line 15: the file ends here, before the chances of period 3"),
        ("\n1\t", "\n2\t", "line 14: expected the chances of period 1"),
        ("[ 0 2 1 ]\t0.125", "[ 0 2 7 ]\t0.125", "line 15: .* not among the itineraries"),
        ("[ 0 2 1 ]\t0.125", "[ 1 0 0 ]\t0.125", "line 15: .* two chances"),
        ("[ 0 2 1 ]\t0.125", "", "line 15: period 2 gives no chance for"),
        ("10.0\n1 2 0 18.0\n0 2 1 30", "0\n1 2 0 0\n0 2 1 0", "nothing to decide"),
    ],
)
def test_a_damaged_file_is_refused_by_line(read, old, new, message):
    assert SMALL.count(old) == 1
    with pytest.raises(ValueError, match=message):
        read(SMALL.replace(old, new))


def test_a_file_cut_anywhere_is_refused(read):
    for length in range(len(SMALL) - 1):
        with pytest.raises(ValueError, match=r"network\.txt, line \d+"):
            read(SMALL[:length])


def test_an_airline_is_named_by_text_or_by_a_dictionary(read, tmp_path):
    path = tmp_path / "network.txt"
    assert read(SMALL) == source_from(f"airline:file={path}") == source_from({"source": "airline", "file": path})
    assert source_from("airline") == okp.Airline()
    assert source_from("airline:spokes=8,load=1.6") == source_from({"spokes": 8, "load": 1.6})
    assert source_from("airline:spokes=8,load=1.6") == okp.Airline(8, load=1.6)
    assert may_have_clock(okp.Airline())
    with pytest.raises(ValueError, match="no --bounds"):
        generator("airline", (1, 2))
    with pytest.raises(ValueError, match="takes no load"):
        source_from(f"airline:file={path},load=2")
    with pytest.raises(ValueError, match="Did you mean 'spokes'"):
        source_from({"source": "airline", "spoke": 3})


def through_json(source):
    return source_from(json.loads(json.dumps(storage.plain(description_of(source)))))


def test_descriptions_survive_json(read):
    for source in (okp.Airline(3, seed=2), read(SMALL.replace("0.125", "0.12345678901234566"))):
        assert (through_json(source), repr(through_json(source))) == (source, repr(source))
    stays = okp.Instance([3, 4], [[1, 2], [2, 0]], [4, 8], arrivals=[5, 3], durations=[1, 2], booked=[0, 1])
    traces = through_json(okp.Traces([stays], time_unit=60, resources=["cpu", "gpu"]))
    assert (list(traces), traces.time_unit, traces.resources) == ([stays], 60, ("cpu", "gpu"))
