"""The power that reaches a passive UHF tag, and the power of its answer."""

from typing import NamedTuple, Self

import numpy as np

from .geometry import Floats, Leg, Walls, random_directions, turned

_WAVELENGTH_M = 0.328
_ANTENNA_GAIN_DB = 4.0  # 8.5 dBic, less 3 dB against a linear tag and 1.5 dB of cable
_BACK_LOBE = 0.005
_DIPOLE_GAIN, _DIPOLE_NULL = 1.64, 0.1
_NEAREST_M = 0.2
_ECHOES = 8
_BACKSCATTER_LOSS_DB = 6.0
TAG_SENSITIVITY_DBM = -19.0
READER_SENSITIVITY_DBM = -76.0


class Antenna(NamedTuple):
    reader_id: str
    position: tuple[float, float, float]
    facing: tuple[float, float, float]
    beam_degrees: float = 70
    """Between the directions of half power."""
    sweep: float = 0
    """In a hand, it swings this many radians to each side, and moves as many metres."""

    def pose(self, time_s: Floats) -> tuple[Floats, Floats]:
        position, facing = np.array(self.position), np.array(self.facing) / np.linalg.norm(self.facing)
        if not self.sweep:
            return position, facing
        # Periods without a common multiple, so that the hand does not retrace its path.
        step, lift, swing = (self.sweep * np.sin(2 * np.pi * time_s / period_s) for period_s in (11.3, 2.9, 4.1))
        return position + np.stack([step, np.zeros_like(step), lift / 3], axis=-1), turned(facing, swing)


class Inlays(NamedTuple):
    """What sets one tag apart from another."""

    axis: Floats
    """Of its dipole, along its load's axes."""
    detuning_db: Floats
    """Lost each way to what it is stuck on."""


class Surroundings(NamedTuple):
    walls: Walls
    echo_db: float
    """The mean power that arrives by reflection, relative to the middle of the beam."""


class Echoes(NamedTuple):
    """An antenna's reflections, as plane waves. They depend on position alone, so a resting tag keeps its fade."""

    waves: Floats
    phases: Floats

    @classmethod
    def draw(cls, random: np.random.Generator) -> Self:
        waves = 2 * np.pi / _WAVELENGTH_M * random_directions(random, _ECHOES)
        return cls(waves, random.uniform(0, 2 * np.pi, _ECHOES))

    def power_with(self, direct: Floats, echo: float, ray: Floats) -> Floats:
        """The power of a direct wave and the echoes together, from the power of each."""
        phase, amplitude = (ray @ self.waves.T + self.phases).astype(np.float32), np.sqrt(echo / _ECHOES)
        return (np.sqrt(direct) + amplitude * np.cos(phase).sum(-1)) ** 2 + (amplitude * np.sin(phase).sum(-1)) ** 2


def path_gain_db(
    leg: Leg, time_s: Floats, antenna: Antenna, echoes: Echoes, inlays: Inlays, surroundings: Surroundings
) -> Floats:
    """One way, between the reader's port and each tag's chip. The last axis of `time_s` runs over the leg's tags."""
    load, (position, heading), (source, facing) = leg.load, leg.pose(time_s), antenna.pose(time_s)
    ray = position - source
    distance = np.maximum(np.linalg.norm(ray, axis=-1), _NEAREST_M)
    outwards = ray / distance[..., None]
    back = turned(-outwards, -heading)

    exponent = np.log(0.5) / np.log(np.cos(np.radians(antenna.beam_degrees / 2)))
    beam = np.maximum(np.maximum((outwards * facing).sum(-1), 0) ** exponent, _BACK_LOBE)
    dipole = _DIPOLE_GAIN * np.maximum(1 - (back * inlays.axis[load.tags]).sum(-1) ** 2, _DIPOLE_NULL)
    power = echoes.power_with(beam * dipole, 10 ** (surroundings.echo_db / 10), ray)

    losses_db = load.loss_db_per_m * load.depth(back) + inlays.detuning_db[load.tags] + leg.cover_db
    losses_db += surroundings.walls.loss_db(source, position)
    return _ANTENNA_GAIN_DB + 10 * np.log10(power) + free_space_db(distance) - losses_db


def free_space_db(distance: Floats) -> Floats:
    return 20 * np.log10(_WAVELENGTH_M / (4 * np.pi * distance))


def answer_dbm(power_dbm: float, gain_db: Floats) -> Floats:
    """The answer takes the same path back, so every loss counts twice."""
    return power_dbm + 2 * gain_db - _BACKSCATTER_LOSS_DB
