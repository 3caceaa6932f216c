"""Dates and times in Stata, SPSS and SAS files: numbers, whose display format gives their unit.

The libraries' own conversions drop the days of a duration, and some know only the years 1677 to
2262.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._types import Floats

_DAY = 86_400
_ORIGINS = {"SAS": np.datetime64("1960-01-01"), "SPSS": np.datetime64("1582-10-14")}
# The names of the formats, without their width. SPSS counts even its dates in seconds.
_IN_DAYS = {
    "SAS": r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DATE|(WEEK|WORD)DAT[EX]|MONYY|YYMON"
    r"|JULIAN|NLDATE|(IS|E|B)8601DA"
}
_IN_SECONDS = {
    "SAS": r"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX)|NLDATM|(IS|E|B)8601D[NTXZ]",
    "SPSS": r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR",
}
_CLOCKS = {"SAS": r"TIME|TIMEAMPM|HHMM|TOD|(IS|E|B)8601TM", "SPSS": r"D?TIME"}

_STATA_MONTHS = {"%tm": 1, "%tq": 3, "%th": 6}
_AFTER_LEAP_SECONDS = np.array(
    sorted(
        [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009)]
        + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012)]
        + ["2015-07", "2017-01"]
    ),
    "datetime64[ms]",
)


def as_dates(column: pd.Series, program: str, shown: str) -> pd.Series | None:
    """The dates that the numbers stand for, or None if the format is not one of dates."""
    if program == "Stata":
        dates = _stata_dates(column.to_numpy(float), shown.replace("-", "")[:3])
        return None if dates is None else pd.Series(dates, column.index)
    if _is_among(_IN_DAYS, program, shown):
        return _ORIGINS[program] + as_durations(column.astype(float) // 1 * _DAY)
    if _is_among(_IN_SECONDS, program, shown):
        return _ORIGINS[program] + as_durations(column)
    return None


def is_clock(program: str, shown: str) -> bool:
    """Whether a format shows seconds as hours and minutes: a time of day, or a duration."""
    return _is_among(_CLOCKS, program, shown)


def leaves_the_day(seconds: pd.Series) -> bool:
    """Whether some value cannot be a time of day."""
    return bool(((seconds < 0) | (seconds >= _DAY)).any())


def as_durations(seconds: pd.Series) -> pd.Series:
    whole, part = divmod(seconds.to_numpy(float), 1)
    return pd.Series(whole.astype("m8[s]") + np.round(1e6 * part).astype("m8[us]"), seconds.index)


def as_times_of_day(seconds: pd.Series) -> pd.Series:
    return (_ORIGINS["SAS"] + as_durations(seconds)).dt.time.astype(object)


def _is_among(formats: dict[str, str], program: str, shown: str) -> bool:
    name = shown.upper().rstrip("0123456789.")
    return program in formats and re.fullmatch(formats[program], name) is not None


def _stata_dates(values: Floats, unit: str) -> np.ndarray | None:
    """Stata counts every sort of date from 1960."""
    start = np.datetime64("1960-01")
    if unit == "%tC":  # It counts the leap seconds too. Each is read as the second before it.
        ends = (_AFTER_LEAP_SECONDS - start).astype(float)
        leaps = np.searchsorted(ends + 1000 * np.arange(len(ends)), values, side="right")
        return start + (values - 1000 * leaps).astype("m8[ms]")
    if unit in ("%tc", "%td") or unit.startswith("%d"):
        return start + values.astype("m8[ms]" if unit == "%tc" else "m8[D]")
    if unit in _STATA_MONTHS or unit == "%ty":
        months = (values - 1960) * 12 if unit == "%ty" else values * _STATA_MONTHS[unit]
        return start + months.astype("m8[M]")
    if unit == "%tw":
        years, weeks = divmod(values, 52)
        return start + years.astype("m8[Y]") + (7 * weeks).astype("m8[D]")
    return None
