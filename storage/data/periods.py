"""Numbers the periods of a time column, so that a gap stays a gap."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abmfit.kernels.layout import Floats, Integers
from abmfit.storage.data import cells
from abmfit.storage.data.cells import AmbiguousCell, BadCell, blank_to_null, is_numeric, is_text
from abmfit.storage.data.reading import Reading

Dates = NDArray[np.datetime64]
_YEAR, _PART = r"(?P<year>\d{4})", r"(?P<part>\d\d?)"
_PARTS_OF_YEARS = {
    rf"^{_YEAR}[ :/-]?q{_PART}$": 4,
    rf"^q{_PART}[ /-]?{_YEAR}$": 4,
    rf"^{_PART}q[ -]?{_YEAR}$": 4,
    rf"^{_YEAR}[ -]?[hs]{_PART}$": 2,
    rf"^{_YEAR}[ -]?m{_PART}$": 12,
    rf"^{_YEAR}[:/-]{_PART}$": 0,  # months or quarters
    rf"^{_PART}[/-]{_YEAR}$": 0,
    rf"^{_YEAR}[ -]?w{_PART}$": 53,
}
_DAY_AND_MONTH = r"^(?P<a>\d\d?)[./-](?P<b>\d\d?)[./-](?P<year>\d{4}|\d\d)(?P<clock>[ ,T].*|)$"
_LEAST_FILLED = 0.2
"""Times that fill less of their grid than this are irregular."""


def number_periods(times: pa.Array, reading: Reading) -> Integers:
    """Number distinct times, in any order, as periods from 0. A `BadCell` indexes `times`."""
    if is_text(times):
        times = blank_to_null(times)
        if times.null_count:
            row = pc.index(times.is_null(), True).as_py()
            raise BadCell(row, "is empty. Fill it, or remove the row")
        for pattern, parts in _PARTS_OF_YEARS.items():
            if not (found := pc.extract_regex(pc.utf8_lower(times), pattern)).null_count:
                return _parts_of_years(_whole(found, "year"), _whole(found, "part"), parts, reading)
        times = _from_text(times, reading)
    if pa.types.is_timestamp(times.type) and times.type.tz:
        local = pc.local_timestamp(times)
        times = local if len(pc.unique(local.cast(pa.date32()))) == len(times) else times
    if pa.types.is_timestamp(times.type) or pa.types.is_date(times.type):
        return _from_dates(times.to_numpy(zero_copy_only=False), reading)
    if pa.types.is_duration(times.type):
        times = times.cast(pa.int64())
    if not is_numeric(times):
        raise BadCell(0, f"holds {times.type}, not times. Use numbers or dates")
    return _from_numbers(times.to_numpy(), reading)


def _whole(found: pa.StructArray, name: str) -> Integers:
    return found.field(name).cast(pa.int64()).to_numpy()


def _steps(counts: Integers) -> Integers:
    since = counts - counts.min()
    return since // (np.gcd.reduce(since) or 1)


def _parts_of_years(year: Integers, part: Integers, parts: int, reading: Reading) -> Integers:
    parts = parts or (4 if part.max() == 4 else 12)
    if (odd := (part < 1) | (part > parts)).any():
        row = int(odd.argmax())
        raise BadCell(row, f"holds period {part[row]} of a year that has {parts}. Correct it")
    division = "ISO weeks" if parts == 53 else f"{parts} periods"
    reading.note(f"Times were read as years of {division}.")
    if parts == 53:
        new_year = (year - 1970).astype("M8[Y]").astype("M8[D]").astype(np.int64)
        return _steps((new_year + 6) // 7 + part)  # the first week holds 4 January
    return _steps(year * parts + part)


def _from_text(text: pa.Array, reading: Reading) -> pa.Array:
    if pc.all(pc.match_substring_regex(text, r"^-?\d{1,18}$")).as_py():
        return text.cast(pa.int64())
    is_digits = pc.all(pc.match_substring_regex(text, r"^[-+\d.,eE]+$")).as_py()
    if is_digits and (numbers := cells.numbers_or_none(text, reading)) is not None:
        return numbers
    for kind in pa.timestamp("us"), pa.timestamp("us", "UTC"):
        with suppress(pa.ArrowInvalid):
            return text.cast(kind)
    label = re.split(r"\d", text[0].as_py())[0]  # as in "round 3"
    rest = pc.utf8_slice_codeunits(text, len(label))
    if label and pc.all(pc.and_(pc.starts_with(text, label), pc.utf8_is_digit(rest))).as_py():
        return rest.cast(pa.int64())
    dates = _spelled_dates(text, reading)
    if not pc.all(pc.match_substring_regex(text, r"\d{4}")).as_py():
        if np.ptp(pc.year(dates).to_numpy()) > 90:
            raise BadCell(0, "has years whose century is unclear. Write them with four digits")
        reading.note("Years of two digits were read as 1969 to 2068.")
    return dates


def _parsed(text: pa.Array, *formats: str) -> pa.Array:
    """Parse dates by whichever format reads the most cells. The others become null."""
    import pandas as pd

    tries = []
    for form in formats:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(text.to_pandas(), format=form, errors="coerce", utc=True)
        tries.append(pa.array(dates))
        if not tries[-1].null_count:
            break
    return min(tries, key=lambda dates: dates.null_count)


def _spelled_dates(text: pa.Array, reading: Reading) -> pa.Array:
    found = pc.extract_regex(text, _DAY_AND_MONTH)
    if found.null_count < len(text):
        first, second, year, clock = found.flatten()
        dayfirst = reading.dayfirst
        if dayfirst is None:
            a, b = (part.drop_null().cast(pa.int64()).to_numpy() for part in (first, second))
            if max(a.max(), b.max()) <= 12 and (a != b).any():
                row = pc.index(pc.not_equal(first, second), True).as_py()
                fix = reading.settle.format("dayfirst = true or false")
                problem = f"holds {text[row].as_py()!r}, where the day or the month may be first"
                raise AmbiguousCell(row, f"{problem}. {fix}")
            dayfirst = bool(a.max() > 12)
        reading.note(f"Dates were read with the {'day' if dayfirst else 'month'} first.")
        short = pc.replace_substring_regex(year, r"^(69|[7-9]\d)$", r"19\1")
        year = pc.replace_substring_regex(short, r"^(\d\d)$", r"20\1")
        month, day = (second, first) if dayfirst else (first, second)
        parts = [part.cast(text.type) for part in (year, month, day, clock)]
        dash, nothing = pa.scalar("-", text.type), pa.scalar("", text.type)
        date = pc.binary_join_element_wise(*parts[:3], dash)
        iso = pc.coalesce(pc.binary_join_element_wise(date, parts[3], nothing), text)
        dates = _parsed(iso, "ISO8601", "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p")
    else:
        dates = _parsed(text, "ISO8601", "%b-%y", "%d-%b-%y", "%d%b%Y")
        if dates.null_count:
            has_year = pc.match_substring_regex(text, r"\d{4}")
            dates = _parsed(pc.if_else(has_year, text, None), "mixed")
    if dates.null_count:
        row = pc.index(dates.is_null(), True).as_py()
        fix = "Use numbers, or dates such as 2024-01-31"
        raise BadCell(row, f"holds {text[row].as_py()!r}, which is no time. {fix}")
    return dates


def _from_numbers(times: Floats | Integers, reading: Reading) -> Integers:
    if not np.isfinite(times).all():
        raise BadCell(int(np.isfinite(times).argmin()), "is infinite. Correct it")
    is_whole = not (times % 1).any()
    for scale in 10, 100:  # 19991 and 1999.1, then 199901 and 1999.01
        packed = times if is_whole else times * scale
        year, part = np.divmod(np.rint(packed).astype(np.int64), scale)
        is_dated = 1500 <= year.min() < year.max() <= 2200 and part.min() >= 1
        is_exact = np.abs(packed - np.rint(packed)).max() < 1e-6
        if is_dated and is_exact and part.max() <= (4 if scale == 10 else 53):
            return _parts_of_years(year, part, 53 if part.max() > 12 else 0, reading)
    if not is_whole:
        return _on_a_grid(times.astype(float), reading)
    whole = times.astype(np.int64)
    if whole.min() >= 1500_01_01 and whole.max() <= 2200_12_31:
        dates = _parsed(pa.array(whole).cast(pa.string()), "%Y%m%d")
        if not dates.null_count:
            return _from_dates(dates.to_numpy(zero_copy_only=False), reading)
    return _steps(whole)


def _on_a_grid(times: Floats, reading: Reading) -> Integers:
    distinct, rank = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return rank
    apart = np.diff(distinct)
    steps = apart / np.median(apart[apart < 1.5 * apart.min()])
    if np.abs(steps - np.rint(steps)).max() < 0.15 and len(steps) >= _LEAST_FILLED * steps.sum():
        return np.append(0, np.rint(steps).cumsum()).astype(np.int64)[rank]
    return _in_order(rank, reading)


def _in_order(rank: Integers, reading: Reading) -> Integers:
    reading.note(
        "Times are unevenly spaced. Each counts as one period, so gaps between them are closed."
    )
    return rank


def _from_dates(dates: Dates, reading: Reading) -> Integers:
    dates, rank = np.unique(dates, return_inverse=True)
    days = dates.astype("M8[D]")
    count, months = days.astype(np.int64), days.astype("M8[M]").astype(np.int64)
    apart, weeks = np.diff(count), (count + 3) // 7
    if not len(apart) or not apart.all():
        return _on_a_grid((dates - dates[0]) / np.timedelta64(1, "s"), reading)[rank]
    common = np.gcd.reduce(apart)
    if np.diff(months).all() and apart.min() >= 25 and common not in (14, 28, 30):
        name, periods = "months", _steps(months)
    elif common == 1 and np.diff(weeks).all() and np.median(apart) >= 7:
        name, periods = "weeks", _steps(weeks)
    elif common == 1 and np.is_busday(days).all():
        name, periods = "business days", np.busday_count(days[0], days)
    else:
        name, periods = "days", _steps(count)
    if len(periods) < _LEAST_FILLED * periods[-1] and np.median(np.diff(periods)) > 1:
        return _in_order(rank, reading)
    reading.note(f"Dates from {days[0]} to {days[-1]} were counted in {name}.")
    if (skips := np.diff(periods) > 1).any():
        first = days[skips.argmax()]
        reading.note(f"The dates have {skips.sum():,} gap(s), the first after {first}.")
    return periods[rank]
