"""Loads, how they move, and what stands between a tag and an antenna. Lengths are in metres, and z is up."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Point = tuple[float, float]


class Load(NamedTuple):
    """Tags that move as one, in or on a box of goods. Its own x axis points ahead."""

    tags: NDArray[np.int64]
    containers: NDArray[np.int64]
    offsets: Floats
    """Of each tag from the middle of the box."""
    size: tuple[float, float, float]
    height: float
    """Of the middle of the box above the floor."""
    loss_db_per_m: float

    def take(self, rows: NDArray) -> Self:
        return self._replace(tags=self.tags[rows], containers=self.containers[rows], offsets=self.offsets[rows])

    def depth(self, towards: Floats) -> Floats:
        """How much of the goods a ray from each tag crosses. `towards` holds unit vectors along the load's axes."""
        room = np.array(self.size) / 2 - np.sign(towards) * self.offsets
        return np.maximum(room / np.maximum(np.abs(towards), 1e-9), 0).min(axis=-1)


class Leg(NamedTuple):
    """A load goes in a straight line, turns on the spot, or rests."""

    load: Load
    start_s: float
    end_s: float
    origin: Point
    target: Point
    heading: float
    turns_per_s: float = 0
    cover_db: Floats | float = 0
    """What each tag loses to things that lie on it."""

    @property
    def rests(self) -> bool:
        return self.origin == self.target and not self.turns_per_s

    def pose(self, time_s: Floats) -> tuple[Floats, Floats]:
        """The tags' positions and the load's heading. The last axis of `time_s` runs over the tags."""
        elapsed_s = time_s - self.start_s
        origin, target = (np.array([*point, self.load.height]) for point in (self.origin, self.target))
        middle = origin + (elapsed_s / (self.end_s - self.start_s))[..., None] * (target - origin)
        heading = self.heading + 2 * np.pi * self.turns_per_s * elapsed_s
        return middle + turned(self.load.offsets, heading), heading


class Wall(NamedTuple):
    """From floor to ceiling."""

    one_end: Point
    other_end: Point
    loss_db: float


class Walls:
    def __init__(self, walls: list[Wall]) -> None:
        ends = np.array([[complex(*wall.one_end), complex(*wall.other_end)] for wall in walls]).reshape(-1, 2)
        self._one, self._other = ends.T
        self._loss_db = np.array([wall.loss_db for wall in walls], float)

    def loss_db(self, here: Floats, there: Floats) -> Floats:
        """Of all the walls between two points."""
        start, end = (point[..., :1] + 1j * point[..., 1:2] for point in (here, there))
        one, other = self._one, self._other
        apart = _left_of(one, other, start) != _left_of(one, other, end)
        return (apart & (_left_of(start, end, one) != _left_of(start, end, other))) @ self._loss_db


def _left_of(start: NDArray, end: NDArray, point: NDArray) -> NDArray[np.bool_]:
    """Points of the floor plan are complex numbers here."""
    return ((end - start).conj() * (point - start)).imag > 0


def turned(vectors: Floats, angle: Floats) -> Floats:
    """Anticlockwise about the vertical."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z), axis=-1)


def random_directions(random: np.random.Generator, count: int) -> Floats:
    vectors = random.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
