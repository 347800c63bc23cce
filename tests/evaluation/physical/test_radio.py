import numpy as np
import pytest

from rfinfer.evaluation.physical.geometry import Leg, Load, Wall, Walls
from rfinfer.evaluation.physical.inventory import Interrogator, interrogate
from rfinfer.evaluation.physical.link_budget import Antenna, Echoes, Inlays, Surroundings, path_gain_db

ANTENNA = Antenna("a", (0, 0, 1), (1, 0, 0))
NO_ECHO_DB = -200


def leg(origin, target=None, *, tags=1, depth=0, start_s=0):
    """Upright tags in the middle of a cube of goods that takes 10 dB a metre."""
    load = Load(np.arange(tags), np.full(tags, -1), np.zeros((tags, 3)), (2 * depth,) * 3, 1, 10)
    return Leg(load, start_s, start_s + 20, origin, target or origin, 0)


def upright(tags=1):
    return Inlays(np.tile([0.0, 0, 1], (tags, 1)), np.zeros(tags))


def gain_db(one, walls=(), echo_db=NO_ECHO_DB, times_s=(0.0,)):
    echoes, surroundings = Echoes.draw(np.random.default_rng(1)), Surroundings(Walls(list(walls)), echo_db)
    return path_gain_db(one, np.array(times_s)[:, None], ANTENNA, echoes, upright(), surroundings)[:, 0]


def reads_of(legs, antennas=(ANTENNA,), **options):
    radio = Interrogator(list(antennas), 30, 0.1, 100, **options)
    inlays, surroundings = upright(len(legs[0].load.tags)), Surroundings(Walls([]), NO_ECHO_DB)
    return interrogate(radio, legs, inlays, surroundings, np.random.default_rng(1))


def test_the_path_follows_friis():
    assert gain_db(leg((1, 0))) == pytest.approx(4 + 2.15 - 31.67, abs=0.02)
    assert gain_db(leg((1, 0))) - gain_db(leg((2, 0))) == pytest.approx(6.02, abs=0.01)


def test_the_edge_of_the_beam_has_half_the_power():
    edge = np.cos(np.radians(35)), np.sin(np.radians(35))
    assert gain_db(leg((1, 0))) - gain_db(leg(edge)) == pytest.approx(3.01, abs=0.01)


def test_goods_and_only_the_walls_in_the_way_take_their_share():
    walls = [Wall((1, -1), (1, 1), 5), Wall((1.5, 0.5), (1.5, 1), 7), Wall((3, -1), (3, 1), 11)]
    assert gain_db(leg((2, 0))) - gain_db(leg((2, 0), depth=0.3), walls) == pytest.approx(3 + 5)


def test_fading_is_frozen_at_rest_and_changes_on_the_move():
    resting, moving = (
        gain_db(one, echo_db=-6, times_s=np.arange(20.0)) - gain_db(one, times_s=np.arange(20.0))
        for one in (leg((3, 0)), leg((3, -1), (3, 1)))
    )
    assert np.ptp(resting) == 0
    assert np.ptp(moving) > 5


@pytest.mark.parametrize(("distance", "count"), [(2, 200), (12.9, 0)])
def test_a_tag_in_range_answers_once_a_turn(distance, count):
    assert len(reads_of([leg((distance, 0), depth=0.5)]).tag) == count


def test_antennas_take_turns_and_share_the_readers_capacity():
    reads = reads_of([leg((2, 0), tags=50)], [ANTENNA, ANTENNA])
    assert np.array_equal(reads.antenna, reads.time_s // 0.1 % 2)
    assert np.bincount(reads.time_s.astype(int)).tolist() == [100] * 20
    assert len(set(reads.tag)) == 50


def test_a_periodic_report_holds_the_peak_of_its_period():
    every, periodic = (reads_of([leg((5, 0), (1, 0))], reporting=way) for way in ("every read", "periodic"))
    assert periodic.time_s.tolist() == [10, 20]
    assert periodic.rssi.tolist() == [every.rssi[every.time_s // 10 == period].max() for period in (0, 1)]


def test_on_change_a_tag_is_reported_when_it_turns_up_or_has_come_nearer():
    legs = [leg((distance, 0), start_s=20 * step) for step, distance in enumerate([4, 5, 1, 50, 4])]
    assert reads_of(legs, reporting="on-change").time_s.astype(int).tolist() == [0, 40, 80]
