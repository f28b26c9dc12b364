"""Two collections that grow by a run of records at a time, or by many runs at once."""

import numpy as np

from tapesim.missions.stretches import within
from tapesim.words.bits import Array, Bytes
from tapesim.words.frames import Buffer
from tapesim.words.memory import allocate, steps
from tapesim.words.scattered import Rows, Scattered


class Columns:
    """A table of whole numbers."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: list[Array] = []
        self._singles: list[int] = []  # the rows since the last part, which are quicker in a list

    def __bool__(self) -> bool:
        return bool(self._parts or self._singles)

    def add(self, *columns: Array | int) -> None:
        """One row; or many, if the last column is an array."""
        if not isinstance(columns[-1], np.ndarray):
            self._singles += columns  # type: ignore[arg-type]
            return
        part = np.empty((self._count, len(columns[-1])), np.int64)
        for number, column in enumerate(columns):
            part[number] = column
        self._parts += (self._listed(), part) if self._singles else (part,)
        self._singles = []

    def _listed(self) -> Array:
        return np.array(self._singles, np.int64).reshape(-1, self._count).T

    def whole(self) -> Array:
        """The first axis chooses a column."""
        return np.concatenate([*self._parts, self._listed()], axis=1)


class Store:
    """Records of `length` bytes. So long as they all lie in one array, they are left there."""

    def __init__(self, length: int, capacity: int) -> None:
        self._length = length
        # Memory that is never touched costs nothing, and one buffer spares a copy at the end.
        self._buffer = allocate(capacity).data
        self._used = 0
        self._source: Bytes | None = None  # of the records that follow those in the buffer
        self._runs = Columns(2)

    def copy(self, records: Buffer) -> None:
        self._leave_source()
        self._room(len(records))[:] = records

    def point_at(self, source: Bytes, count: Array | int, start: Array | int) -> None:
        """Add a run of adjacent records, or one for each start."""
        if source is not self._source:
            self._leave_source()
            self._source = source
        self._runs.add(count, start)

    def rows(self) -> Rows:
        if self._source is not None and not self._used:
            return self._scattered(self._source)
        self._leave_source()
        return np.asarray(self._buffer[: self._used]).reshape(-1, self._length)

    def _scattered(self, source: Bytes) -> Scattered:
        counts, starts = self._runs.whole()
        if (counts != 1).any():
            starts = starts.repeat(counts) + self._length * within(counts)
        return Scattered(source, starts, self._length)

    def _leave_source(self) -> None:
        if self._source is not None:
            rows = self._scattered(self._source)
            room = np.asarray(self._room(len(rows.starts) * self._length)).reshape(rows.shape)
            for step in steps(len(room), room.size):
                room[step] = np.asarray(rows[step])
            self._source, self._runs = None, Columns(2)

    def _room(self, length: int) -> memoryview:
        start, self._used = self._used, self._used + length
        if self._used > len(self._buffer):
            self._buffer = np.resize(np.asarray(self._buffer), 2 * self._used).data
        return self._buffer[start : self._used]
