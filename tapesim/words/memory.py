"""Large arrays that are cheap to touch for the first time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HUGE_PAGE = 1 << 21
_CACHE_BYTES = 1 << 20


def allocate(size: int) -> NDArray[np.uint8]:
    """Uninitialised bytes. If they are many they lie wholly in huge pages, where there are such.

    numpy asks for huge pages, but an array's ragged ends get small ones, which fault slowly.
    """
    if size < _HUGE_PAGE:
        return np.empty(size, np.uint8)
    memory = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :][:size]


def in_columns(
    shapes: Sequence[tuple[int, ...]], types: Sequence[np.dtype[Any]]
) -> list[NDArray[Any]]:
    """Uninitialised arrays in column order, cut from one allocation."""
    sizes = [
        -(-math.prod(shape) * each.itemsize // 64) * 64
        for shape, each in zip(shapes, types, strict=True)
    ]
    memory, starts = allocate(sum(sizes)), accumulate(sizes, initial=0)
    return [
        np.ndarray(shape, each, memory, start, order="F")
        for shape, each, start in zip(shapes, types, starts, strict=False)
    ]


def steps(count: int, size: int) -> list[slice]:
    """`count` things of `size` bytes in all, as many at a time as stay in the cache."""
    step = count * _CACHE_BYTES // max(size, 1) + 1
    return [slice(first, first + step) for first in range(0, count, step)]


@contextmanager
def unbuffered() -> Iterator[None]:
    """numpy copies rows together that are shorter than its buffer, which takes twice their work."""
    with np.errstate():  # which puts the size back
        np.setbufsize(256)
        yield
