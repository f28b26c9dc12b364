"""A record's time, from the fields that hold its parts, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tapesim.words.bits import Array

DAY = 86_400_000
NOT_A_TIME = np.datetime64("NaT", "ns")
DATE_PARTS = ("year", "month", "day", "day_of_year")
MILLISECONDS = {"hour": 3_600_000, "minute": 60_000, "second": 1000, "millisecond": 1}
PARTS = (*DATE_PARTS, "hour_minute", *MILLISECONDS)


def _within(values: ArrayLike, least: float, greatest: float) -> tuple[Array, Array]:
    """The values as integers, and which are in range. The others, NaN too, become `least`."""
    array = np.asarray(values)
    sound = (array >= least) & (array <= greatest)
    return np.where(sound, array, least).astype(np.int64), sound


def _midnights(year: Array, day: Array, month: Array | None) -> Array:
    years, sound = _within(year, 1700, 2200)
    months, sound_month = _within(1 if month is None else month, 1, 12)
    days, sound_day = _within(day, 1, 366)
    first = (12 * (years - 1970) + months - 1).astype("M8[M]")
    dates = first.astype("M8[D]") + (days - 1)
    sound = sound & sound_month & sound_day & (dates < first + (12 if month is None else 1))
    return np.where(sound, dates.astype("M8[ns]"), NOT_A_TIME)


def moment(
    year: ArrayLike, day: ArrayLike, milliseconds: ArrayLike, month: ArrayLike | None = None
) -> Array:
    """UTC from a full year, a day and the milliseconds of the day; NaT if there is no such time.

    The day counts from 1 in the year, or in `month` if that is given.
    """
    dates = np.broadcast_arrays(year, day, 1 if month is None else month)
    years, days, months = (part.reshape(-1) for part in dates)
    # The calendar is slow, and neighbours mostly share their date.
    changes = np.ones(len(days), bool)
    changes[1:] = (years[1:] != years[:-1]) | (days[1:] != days[:-1]) | (months[1:] != months[:-1])
    new = np.flatnonzero(changes)
    midnights = _midnights(years[new], days[new], None if month is None else months[new])
    midnights = midnights.repeat(np.diff(new, append=len(days))).reshape(dates[0].shape)
    clock = np.asarray(milliseconds)
    sound = (clock >= 0) & (clock < DAY + 1000)  # a leap second runs into the next day
    if not sound.all():
        midnights, clock = np.where(sound, midnights, NOT_A_TIME), np.where(sound, clock, 0)
    # Whole microseconds, which is what the output files keep.
    nanoseconds = np.rint(clock * 1e3) * 1e3 if clock.dtype.kind == "f" else clock * np.int64(10**6)
    return np.asarray(midnights + nanoseconds.astype(np.int64, copy=False).view("m8[ns]"))


def calendar(time: Array) -> dict[str, Array]:
    """The year, month, day, day of the year and `millisecond` of the day of each time."""
    years, months, days = (time.astype(unit) for unit in ("M8[Y]", "M8[M]", "M8[D]"))
    return {
        "year": years.astype(np.int64) + 1970,
        "month": (months - years).astype(np.int64) + 1,
        "day": (days - months).astype(np.int64) + 1,
        "day_of_year": (days - years).astype(np.int64) + 1,
        "millisecond": (time - days) / np.timedelta64(1, "ms"),
    }


@dataclass(frozen=True)
class Clock:
    """`fields` names the field of each part. The largest part of the day spans the whole day."""

    fields: Mapping[str, str]
    century: int = 0

    def read(self, values: Mapping[str, Array]) -> Array:
        parts = {part: values[name] for part, name in self.fields.items()}
        if "hour_minute" in parts:
            parts["hour"] = np.floor(parts["hour_minute"] / 100)  # quicker than divmod
            parts["minute"] = parts["hour_minute"] - 100 * parts["hour"]
        milliseconds: Any = 0
        span = 0
        for part, size in MILLISECONDS.items():
            if part in parts:
                share = parts[part] if size == 1 else parts[part] * np.float64(size)
                if span:
                    leap = size if part == "second" else 0
                    share = milliseconds + np.where(
                        (share >= 0) & (share < span + leap), share, np.nan
                    )
                milliseconds, span = share, size
        day = parts["day" if "month" in parts else "day_of_year"]
        return moment(parts["year"] + self.century, day, milliseconds, parts.get("month"))

    def split(self, time: Array) -> dict[str, Array]:
        """The value of each field. The smallest part takes the fraction that is left."""
        parts = calendar(time)
        parts["year"] -= self.century
        rest = parts.pop("millisecond")
        used = {*self.fields, *(("hour", "minute") if "hour_minute" in self.fields else ())}
        sizes = {part: size for part, size in MILLISECONDS.items() if part in used}
        for part, size in sizes.items():
            parts[part] = rest / size if size == min(sizes.values()) else rest // size
            rest = rest % size
        if "hour_minute" in self.fields:
            parts["hour_minute"] = 100 * parts["hour"] + np.floor(parts["minute"])
        return {name: parts[part] for part, name in self.fields.items()}
