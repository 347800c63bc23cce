"""Turns a column of times, in any spelling, into milliseconds since the epoch."""

import re
import threading
from collections.abc import Callable, Iterable
from datetime import UTC, date, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....errors import InputError
from ..base.options import InputOptions
from ..base.rows import BadValue, Rows
from ..base.zones import offsets_ms, zone_named, zone_stated
from ..text.cells import as_bytes
from .dates import NOT_A_TIME, NUMERIC_DATE, AmbiguousDate, Shown, assumed, day_of, shown_by

DAY_MS = 86_400_000
YEAR_2100_MS = 4_102_444_800_000
READ_AS_DAYS = "the times are small numbers, and were read as a spreadsheet's days since 1900"

_ISO = r"(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?"
_ISO_WITH_OFFSET = _ISO + r"(?:Z|[+-]\d\d:?\d\d)"
_NUMBER = r"-?\d{1,19}(?:\.\d+)?"
_COMPACT = r"^((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(\d\d)(?:[.,]?(\d{3})|[.,](\d+))?($|[^\d].*)"
_CLOCK = (
    r"^(?P<before>|.*?[^\d.:+])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"(?P<after>|[^\d:].*)$"
)
# Other spellings, rewritten to ones that `_NUMBER` or `_CLOCK` match.
_RESPELLINGS = (
    (r'^[\s\x00\x{a0}\x{feff}="\']+|[\s\x00\x{a0}"\']+$', ""),
    (_COMPACT, r"\1 \2:\3:\4.\5\6\7"),
    (r"(\d) ?[h時时시] ?(\d\d) ?(?:min|[m分분]) ?(\d\d) ?[s秒초]", r"\1:\2:\3"),
    (r"(:\d\d)\.($|\D)", r"\1\2"),
    (r"([ T_]\d\d?)[.-](\d\d)[.-](\d\d)($|[^\d].*)", r"\1:\2:\3\4"),
    (r"^(\d+),(\d+(?:[eE]\+?\d+)?)$", r"\1.\2"),
)
# An epoch time to which a spreadsheet added thousands separators.
_GROUPED_START = r"^\d{1,3}([,. ']\d{3}){3}"
_CLOCK_FIELDS = ("hour", "minute", "second")
_LONGEST_BYTES = 100
_DAMAGED_SHARE = 0.01
# One bad value makes Arrow refuse a whole array, so a block that has one is cast in slices.
_SLICE_ROWS = 8192
# The least epoch time that is taken as ms, µs and ns. As the next larger unit it would be after the year 5000.
_UNIT_STARTS, _UNIT_US = np.array([1e11, 1e14, 1e17]), np.array([1e6, 1e3, 1, 1e-3])
# Spreadsheets count days from 1899-12-30. These are 1970, and the range 2015 to 2050.
_SERIAL_EPOCH, _SERIAL_DAYS = 25_569, (42_005, 54_789)


class _NumericDates(NamedTuple):
    """What a whole file shows about its dates like 03/04/2026."""

    shown: Shown
    are_usual: bool
    """If they are rare they are damaged rows, and no reason to refuse the file."""


class _Times:
    """Times being worked out. A local one is milliseconds on its own clock until the zone is applied."""

    def __init__(self, count: int) -> None:
        self.ms = np.zeros(count, np.int64)
        self.local = np.zeros(count, np.bool_)


class TimeParser:
    """The times of one file or topic. `all_times` gives all of its time cells, in case a date is ambiguous."""

    def __init__(
        self, options: InputOptions, site_zone: str, notes: set[str], all_times: Callable[[], Iterable[pa.Array]] | None
    ) -> None:
        self._options, self._notes, self._all_times = options, notes, all_times
        self._site_zone = zone_named(site_zone)
        self._is_unbroken = False
        self._lock = threading.Lock()
        self._numeric_dates: _NumericDates | None = None

    def parse(self, rows: Rows, *, unbroken: bool = False) -> NDArray[np.int64]:
        """The time of each row. Rows without one are rejected. An `unbroken` log has rows for day after day."""
        self._is_unbroken = unbroken
        column, times = rows.columns["time"], _Times(len(rows))
        if pa.types.is_timestamp(column.type) or pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            if column.null_count:
                rows.reject(column.is_null().to_numpy(zero_copy_only=False), "no time")
            self._store(column, times, slice(None))
        elif len(rows):
            text = _with_date(rows)
            left = self._cast_usual(text, times)
            if len(left):
                self._parse_unusual(text.take(left), left, rows, times)
        for heading, which in rows.under_headings("time") if times.local.any() else ():
            if (local := times.local & which).any():
                self._apply_zone(self._zone(heading, rows, local), rows, times, local)
        return times.ms

    def _store(self, column: pa.Array, times: _Times, where: slice | NDArray[np.int64]) -> None:
        """Store timestamps, or numbers since the epoch."""
        if pa.types.is_timestamp(column.type):
            ticks = column.view(pa.int64())
            ticks = (ticks.fill_null(0) if ticks.null_count else ticks).to_numpy()
            unit = column.type.unit
            times.ms[where] = ticks * 1000 if unit == "s" else ticks // {"ms": 1, "us": 1000, "ns": 1_000_000}[unit]
            times.local[where] = column.type.tz is None
            return
        numbers = np.nan_to_num(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)).clip(-1e10, 1e19)
        serial = len(numbers) and _SERIAL_DAYS[0] <= numbers.min() and numbers.max() < _SERIAL_DAYS[1]
        if serial and (numbers % 1).any() and self._all_times is not None and not self._options.trust_clocks:
            self._notes.add(READ_AS_DAYS)
            times.ms[where], times.local[where] = np.rint((numbers - _SERIAL_EPOCH) * DAY_MS), True
        else:
            microseconds = np.rint(numbers * _UNIT_US[np.searchsorted(_UNIT_STARTS, numbers, "right")])
            times.ms[where] = microseconds.astype(np.int64) // 1000

    def _cast_usual(self, text: pa.Array, times: _Times) -> NDArray[np.int64]:
        """Let Arrow cast the times that are in ISO 8601 or since the epoch. Returns the indices of the others."""
        samples = [text[index].as_py().decode("latin-1") for index in (0, len(text) // 2, len(text) - 1)]
        for pattern, kind in _usual_forms(samples):
            left = [np.empty(0, np.int64)]
            for start in range(0, len(text), _SLICE_ROWS):
                part = text.slice(start, _SLICE_ROWS)
                if (cast := _cast(part, kind)) is not None:
                    self._store(cast, times, slice(start, start + len(part)))
                    continue
                fits = pc.match_substring_regex(part, f"^{pattern}$").to_numpy(zero_copy_only=False)
                if (cast := _cast(pc.filter(part, fits), kind)) is not None:
                    self._store(cast, times, start + np.flatnonzero(fits))
                left.append(start + (np.arange(len(part)) if cast is None else np.flatnonzero(~fits)))
            return np.concatenate(left)
        return np.arange(len(text))

    def _parse_unusual(self, raw: pa.Array, where: NDArray[np.int64], rows: Rows, times: _Times) -> None:
        def reject(which: NDArray[np.bool_], reason: str) -> None:
            for index in where[which].tolist():
                rows.reasons.setdefault(index, reason)

        text = _respelled(raw)
        reject(_matches(text, "^$"), "no time")
        reject(
            _matches(text, r"^\d(\.\d{1,5})?[eE]\+?\d+$"),
            "a spreadsheet rounded the time to scientific notation: use the original export",
        )
        reject(
            _matches(text, r"^\d\d:\d\d[.,]\d$"),
            "a spreadsheet cut the time down to minutes and seconds: use the original export",
        )
        numeric = _matches(text, rf"^{_NUMBER}$|^\d\.\d{{6,}}[eE]\+?\d\d?$")
        self._store(pc.filter(text, numeric).cast(pa.float64()), times, where[numeric])
        parts = pc.extract_regex(text, _CLOCK)
        clocked = parts.is_valid().to_numpy(zero_copy_only=False)
        reject(~numeric & ~clocked, NOT_A_TIME)
        if clocked.any():
            self._parse_clocked(pc.filter(parts, clocked), where[clocked], rows, times)

    def _parse_clocked(self, parts: pa.StructArray, where: NDArray[np.int64], rows: Rows, times: _Times) -> None:
        hour, minute, second = (_integers(pc.utf8_lpad(parts.field(name), 1, "0")) for name in _CLOCK_FIELDS)
        fraction_ms = _integers(pc.utf8_rpad(pc.utf8_slice_codeunits(parts.field("fraction"), 0, 3), 3, "0"))
        if _matches(parts.field("second"), "^$").all() and len(where) == len(rows):
            self._notes.add("the times have no seconds; a spreadsheet drops them unless the column's format shows them")
        around = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "\n").dictionary_encode()
        codes = around.indices.to_numpy()
        # For each distinct text around the clock: its midnight, whether that is local, and 0 for AM, 12 for PM or -1.
        days = np.zeros((len(around.dictionary), 3), np.int64)
        reasons: dict[int, str] = {}
        for code, text in enumerate(around.dictionary.to_pylist()):
            before, _, after = text.partition("\n")
            try:
                day = day_of(before, after, self._options.date_order, lambda: self._survey().shown, self._notes)
            except BadValue as error:
                reasons[code] = str(error)
            except AmbiguousDate:
                reasons[code] = (
                    f"the date {(before.strip(' T,') or after.strip())!r} can be read in more than one way: "
                    "give --date-order dmy (day first), mdy (month first) or ymd"
                )
                if self._survey().are_usual:
                    self._refuse(reasons[code], rows, where[codes == code])
            else:
                midnight = day.date - date(1970, 1, 1) - (day.offset or timedelta())
                half = -1 if day.afternoon is None else 12 * day.afternoon
                days[code] = midnight // timedelta(milliseconds=1), day.offset is None, half
        midnight_ms, local, half_day = days[codes].T
        impossible = (hour > 23) | (minute > 59) | (second > 60) | ((half_day == 0) & (hour > 12))
        hour = np.where(half_day < 0, hour, hour % 12 + half_day)
        times.ms[where] = midnight_ms + ((hour * 60 + minute) * 60 + second) * 1000 + fraction_ms
        times.local[where] = local
        for index in np.flatnonzero(impossible | np.isin(codes, list(reasons))).tolist():
            rows.reasons.setdefault(int(where[index]), reasons.get(codes[index], "there is no such time of day"))

    def _zone(self, heading: str, rows: Rows, local: NDArray[np.bool_]) -> tzinfo:
        """The zone of times without an offset: UTC if the file says so, else the flag's, the file's or the site's."""
        flag = zone_named(self._options.timezone) if self._options.timezone else None
        titles = [line for line in rows.titles if re.search(r"(?i)time ?zone|zeitzone", line)]
        for text in (heading, *(heading for heading, _ in rows.under_headings("date")), *titles):
            try:
                stated = zone_stated(text, flag or self._site_zone)
            except LookupError as error:
                if flag is None:
                    cause = f"the file's zone {error} has no single offset: give --timezone"
                    self._refuse(cause, rows, np.flatnonzero(local))
                break
            if stated is None:
                continue
            if flag is None or stated is UTC:
                return stated
            if flag != stated:
                advice = "to let the file decide, put the site's timezone in site.toml instead"
                self._notes.add(f"--timezone {flag} overrides the zone in {text.strip()[:60]!r}; {advice}")
            break
        return flag or self._site_zone

    def _apply_zone(self, zone: tzinfo, rows: Rows, times: _Times, local: NDArray[np.bool_]) -> None:
        if zone is UTC:
            return
        local = local & rows.usable()
        before, after = offsets_ms(np.where(local, times.ms, 0).clip(0, YEAR_2100_MS), zone)
        rows.reject(local & (before < after), f"the clocks of {zone} skip this time: is --timezone right?")
        repeated = np.flatnonzero(local & (before > after))
        if len(repeated) and self._options.repeated_hour is None:
            cause = (
                f"this local time is ambiguous: it occurs twice in {zone}, as daylight saving ends. "
                "Give --repeated-hour first or second, or a fixed offset like --timezone +01:00"
            )
            self._refuse(cause, rows, repeated)
        times.ms -= np.where(local, after if self._options.repeated_hour == "second" else before, 0)

    def _refuse(self, cause: str, rows: Rows, indices: NDArray[np.int64]) -> None:
        """A file is refused, so that the user settles it. A live stream must go on, and sets the rows aside."""
        if self._all_times is not None:
            raise InputError(cause, rows.file, int(rows.lines[indices].min()))
        for index in indices.tolist():
            rows.reasons.setdefault(index, cause)

    def _survey(self) -> _NumericDates:
        with self._lock:
            if self._numeric_dates is None:
                distinct_dates: set[tuple[int, int, int]] = set()
                cells = dates = 0
                for column in self._all_times() if self._all_times else ():
                    found = pc.extract_regex(as_bytes(column), NUMERIC_DATE).drop_null()
                    first, second, third = map(_integers, found.flatten())
                    packed = np.unique((first * 100 + second) * 10_000 + third).tolist()
                    distinct_dates.update((*divmod(one // 10_000, 100), one % 10_000) for one in packed)
                    cells, dates = cells + len(column), dates + len(found)
                are_usual = dates >= _DAMAGED_SHARE * cells
                shown = shown_by(distinct_dates) if are_usual else Shown()
                if self._is_unbroken and not shown.proved and shown.likely in ("dmy", "mdy"):
                    self._notes.add(assumed(shown.likely, "as that puts them close together"))
                    shown = shown._replace(proved=shown.likely)
                self._numeric_dates = _NumericDates(shown, are_usual)
            return self._numeric_dates


def _with_date(rows: Rows) -> pa.Array:
    """The time cells, with the date column put before those that hold only a time of day."""
    text = as_bytes(rows.columns["time"])
    if "date" not in rows.columns:
        return text
    day = pc.replace_substring_regex(as_bytes(rows.columns["date"]), r"[ T]0?0:00(:00(\.0+)?)?$", "")
    alone = pc.match_substring_regex(text, r"^\s*\d\d?(:\d\d|\.\d\d\.\d\d($|\D))")
    return pc.if_else(alone, pc.binary_join_element_wise(day, text, pa.scalar(b" ")), text)


def _usual_forms(samples: list[str]) -> Iterable[tuple[str, pa.DataType]]:
    """The pattern and the Arrow type of each sample that Arrow can cast."""
    for sample in samples:
        fraction = re.search(r"\.(\d+)", sample)
        unit = "ns" if fraction and len(fraction[1]) > 6 else "us"
        if re.fullmatch(_ISO_WITH_OFFSET, sample):
            yield _ISO_WITH_OFFSET, pa.timestamp(unit, "UTC")
        elif re.fullmatch(_ISO, sample):
            yield _ISO, pa.timestamp(unit)
        elif re.fullmatch(_NUMBER, sample) and not re.match(_COMPACT, sample):
            yield _NUMBER, pa.float64()


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Arrow's cast, or None if it fails or would take what we must not."""
    if not len(text):
        return None
    if kind == pa.float64():
        if pc.any(pc.match_substring_regex(text, r"[^\d.-]|^(19|20)\d{12}(\d{3})?(\.|$)")).as_py():
            return None
    elif kind.tz is None and pc.min(pc.binary_length(text)).as_py() < len("2026-03-04 09:15:00"):
        return None
    # Nanoseconds overflow in silence after the year 2262.
    if kind != pa.float64() and kind.unit == "ns":
        extremes = pc.min_max(text).as_py()
        if extremes["min"] < b"19" or extremes["max"] >= b"21":
            return None
    try:
        return text.view(pa.string()).cast(kind)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None


def _respelled(raw: pa.Array) -> pa.Array:
    raw = pc.if_else(pc.greater(pc.binary_length(raw), _LONGEST_BYTES), pa.scalar(b"?"), raw)
    try:
        text = raw.cast(pa.string())
    except pa.ArrowInvalid:
        text = pa.array([_decoded(value) for value in raw.to_pylist()], pa.string())
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")  # Full-width digits, and spaces of other widths.
    if pc.any(pc.match_substring_regex(text, _GROUPED_START)).as_py():
        for mark in ",. '":
            grouped = pc.match_substring_regex(text, rf"^\d{{1,3}}([{mark}]\d{{3}}){{3,}}([.,]\d+)?$")
            text = pc.if_else(grouped, pc.replace_substring(text, mark, ""), text)
    for pattern, replacement in _RESPELLINGS:
        if pc.any(pc.match_substring_regex(text, pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _decoded(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("cp1252", "replace")


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False))


def _integers(digits: pa.Array) -> NDArray[np.int64]:
    return np.asarray(digits.cast(pa.int64()).to_numpy())
