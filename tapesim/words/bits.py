"""Big-endian bit fields of 1 to 64 bits at any offset, over many records at once.

Offsets count from the most significant bit of a record's first byte.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tapesim.words.memory import allocate
from tapesim.words.scattered import Rows, padded

Array = NDArray[Any]
Bytes = NDArray[np.uint8]

_CACHE_ELEMENTS = 1 << 18  # worked on at a time
_LONG_COLUMN = 1 << 14  # worth a step of its own
_TURNED_RECORDS = 384  # at a time


def unsigned_type(width: int) -> np.dtype[Any]:
    """The smallest unsigned type that holds `width` bits."""
    return np.min_scalar_type((1 << width) - 1)


class Fields(NamedTuple):
    """Fields of one width."""

    offsets: Array
    width: int
    out: Array  # of shape (records, offsets), in column order


def pick(records: Rows, wanted: Sequence[Fields], unit: int = 8) -> None:
    """Fill each `out`. A byte of the records holds `unit` bits: eight, or a frame of six."""
    words, others = _by_word(records), []
    for fields in wanted:
        offsets, width, out = fields
        is_whole = width in ((8, 16, 32) if unit == 8 else (12,))
        if len(out) >= _LONG_COLUMN and is_whole and not (offsets % width).any():
            _pick_whole(words, offsets // unit, out, unit)
        elif len(offsets):
            others.append(fields)
    if unit == 6 and others:
        first = min(offsets.min() for offsets, _, _ in others)
        last = max(offsets.max() + width - 1 for offsets, width, _ in others)
        _close_up(words[first // 24 : last // 24 + 1].reshape(-1))
    for fields in others:
        _pick_any(words, 4 * unit, *fields)


def _by_word(records: Rows) -> Array:
    """The records as 32-bit words, with a row for each place in a record, and a spare row.

    Turning the records once makes every later step a sweep along contiguous rows.
    """
    count, length = records.shape
    places = -(-length // 4)
    words = allocate(4 * (places + 1) * count).view("<u4").reshape(places + 1, count)
    step = max(2 * _CACHE_ELEMENTS // length, _TURNED_RECORDS)
    for first in range(0, count, step):
        some = padded(records[first : first + step], 4 * places)
        source, target = some.view(">u4").T, words[:-1, first : first + step]
        turned = max(step // 4, _TURNED_RECORDS)
        for row in range(0, len(some), turned):
            target[:, row : row + turned] = source[:, row : row + turned]
    return words


def _pick_whole(words: Array, starts: Array, out: Array, unit: int) -> None:
    """In words that are read from its own lowest byte on, a field needs only to be cut short."""
    step = max(2 * _CACHE_ELEMENTS // len(out), 1)
    for first in range(0, len(starts), step):
        some = out[:, first : first + step]
        for column, start in zip(some.T, starts[first : first + step].tolist(), strict=True):
            lowest = words.strides[0] * (start // 4) + 4 - out.itemsize - start % 4
            column[:] = np.ndarray(len(out), "<u4", words, lowest)
        if unit == 6:
            upper = some >> 2
            upper &= 0o7700
            some &= 0o77
            some |= upper


def _close_up(fours: Array) -> None:
    """Move the four frames of each word together, into its top 24 bits."""
    scratch = np.empty_like(fours[:_CACHE_ELEMENTS])
    for first in range(0, len(fours), _CACHE_ELEMENTS):
        words = fours[first : first + _CACHE_ELEMENTS]
        part = np.bitwise_and(words, 0x003F003F, out=scratch[: len(words)])
        part <<= 2
        words &= 0x3F003F00
        words |= part
        np.bitwise_and(words, 0xFFFF, out=part)
        part *= 60
        words <<= 2
        words += part


def _pick_any(words: Array, bits: int, offsets: Array, width: int, out: Array) -> None:
    """Each word holds so many `bits`, at its top."""
    if width > 32:
        low = np.empty_like(out, np.uint32)
        _pick_any(words, bits, offsets + width - 32, 32, low)
        _pick_any(words, bits, offsets, width - 32, out)
        out <<= 32
        out |= low
        return
    step = max(_CACHE_ELEMENTS // max(len(out), 1), 1)
    places, leads = np.divmod(offsets, bits)
    leads = leads.astype(np.uint32)[:, None]
    spanned = (int(leads.max()) + width - 1) // bits + 1
    for first in range(0, len(offsets), step):
        these = slice(first, first + step)
        fields = words.take(places[these], axis=0)
        fields <<= leads[these]
        for further in range(1, spanned):
            rest = words.take(places[these] + further, axis=0, mode="clip")
            rest >>= further * bits - leads[these]
            fields |= rest
        fields >>= 32 - width
        out.T[these] = fields


def extract(records: Bytes, offsets: ArrayLike, width: int) -> Array:
    """The field at each offset, as unsigned integers of shape (records, offsets).

    The result is in column order: the values of one offset lie together.
    """
    starts = np.asarray(offsets, np.intp)
    fields = np.empty((len(records), len(starts)), unsigned_type(width), "F")
    pick(records, [Fields(starts, width, fields)])
    return fields


def insert(records: Bytes, offsets: ArrayLike, width: int, fields: Array) -> None:
    """Set the bits of `fields`, of shape (records, offsets), in records that hold zeros there."""
    starts = np.asarray(offsets, np.intp)
    for lead in np.unique(starts % 8).tolist():
        # Fields with the same lead are whole bytes apart, so no two of them set the same byte.
        chosen = np.flatnonzero(starts % 8 == lead)
        values, first = fields[:, chosen], starts[chosen] // 8
        for byte in range(-(-(lead + width) // 8)):
            shift = lead + width - 8 * (byte + 1)
            part = values >> shift if shift >= 0 else values << -shift
            records[:, first + byte] |= part.astype(np.uint8)
