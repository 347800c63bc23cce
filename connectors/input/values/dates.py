"""Understands what stands around the hours and minutes of a time: the date, AM or PM, and the zone."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from datetime import date, timedelta
from typing import NamedTuple, get_args

from ..base.options import DateOrder
from ..base.rows import BadValue
from ..base.zones import OFFSET, ZONE_HOURS, offset_of

NOT_A_TIME = "the time is not understood: write it like 2026-03-04T09:15:00Z"
NO_DATE = "the time has no date: if another column holds it, give --column date=NAME"
NUMERIC_DATE = r"(?:^|[^\d/.-])(?P<first>\d\d?)[/-](?P<second>\d\d?)[/-](?P<third>\d\d(?:\d\d)?)"
# Year first is rare, and 27/03/26 is an ordinary day first. Up to this year it is too likely to be ruled out.
_LAST_YEAR_FIRST = 26
_CLOSER = 10

# English, German, French, Spanish, Portuguese, Italian and Dutch, by the letters that tell the months apart.
_MONTHS = (
    "jan ene gen|feb fev|mar mrz mrt maa|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|aug aou ago|"
    "sep set|oct okt out ott|nov|dec dez dic"
)
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS.split("|"), 1) for start in starts.split()}
_FILLER_WORD = re.compile(r"t|at|de|um|uhr|h|st|nd|rd|th|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_MERIDIEM = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?|(上午|午前|오전)|(下午|午後|오후)")


class Day(NamedTuple):
    date: date
    afternoon: bool | None
    offset: timedelta | None


class Shown(NamedTuple):
    """What all of a file's dates like 03/04/26 show about their order."""

    proved: DateOrder | None = None
    """By a number that is too large for a month."""
    likely: DateOrder | None = None
    """By which the days lie far closer together than by any other."""


class AmbiguousDate(Exception):
    """Nothing says which number is the day."""


def day_of(before: str, after: str, order: DateOrder | None, shown: Callable[[], Shown], notes: set[str]) -> Day:
    """The day that the text before and after a time of day names. Raises BadValue or AmbiguousDate."""
    before, after = (unicodedata.normalize("NFKC", part).lower() for part in (before, after))
    afternoon = None
    if meridiem := _MERIDIEM.search(f"{before} {after}"):
        afternoon = meridiem[1] == "p" or bool(meridiem[3])
        before, after = _MERIDIEM.sub(" ", before), _MERIDIEM.sub(" ", after)
    offset, after = _offset(after.strip())
    try:
        return Day(_date(f"{before} {after}".strip(), order, shown, notes), afternoon, offset)
    except (ValueError, OverflowError):
        raise BadValue("there is no such date" + (f" in --date-order {order}" if order else "")) from None


def order_shown_by(pairs: Iterable[tuple[int, int]]) -> DateOrder | None:
    """The order that the first two numbers of a file's dates prove, by a number too large to be a month."""
    shown: set[DateOrder] = {"dmy" if first > 12 else "mdy" for first, second in pairs if (first > 12) != (second > 12)}
    return shown.pop() if len(shown) == 1 else None


def shown_by(dates: Collection[tuple[int, int, int]]) -> Shown:
    spans: dict[DateOrder, int] = {}
    for order in get_args(DateOrder):
        with contextlib.suppress(ValueError):
            fields = [dict(zip(order, numbers, strict=True)) for numbers in dates]
            days = [date(one["y"] % 100 + 2000, one["m"], one["d"]).toordinal() for one in fields]
            spans[order] = max(days) - min(days)
    closest = [order for order, span in spans.items() if sum(other <= _CLOSER * span for other in spans.values()) == 1]
    return Shown(order_shown_by(one[:2] for one in dates), closest[0] if closest and len(dates) > 1 else None)


def _offset(after: str) -> tuple[timedelta | None, str]:
    # An offset may be followed by its zone's name, as Go, Java and JavaScript write it.
    if match := re.match(OFFSET + r"(?![\d/.-]) ?(?:\[.*\]|\(.*\)|[a-z]{3,4}\b)?", after, re.IGNORECASE):
        return offset_of(match), after[match.end() :]
    if (match := re.match(r"\(?([a-z]+)\b\)?(?:\[.*\])?", after)) and match[1] in ZONE_HOURS:
        return timedelta(hours=ZONE_HOURS[match[1]]), after[match.end() :]
    if re.fullmatch(r"[a-z]{1,2}[sd]?t", after):
        raise BadValue("the time's zone abbreviation has several meanings: remove it and give --timezone")
    return None, after


def _date(text: str, order: DateOrder | None, shown: Callable[[], Shown], notes: set[str]) -> date:
    text = re.sub("[年月日년월일]", " ", text)
    text = "".join(letter for letter in unicodedata.normalize("NFD", text) if not unicodedata.combining(letter))
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER_WORD.fullmatch(word)]
    numbers = re.findall(r"\d+", text)
    if not words and not numbers:
        raise BadValue(NO_DATE)
    if len(words) == 1 and len(numbers) == 2 and (month := _MONTH_OF.get(words[0][:4]) or _MONTH_OF.get(words[0][:3])):
        year, day = numbers if len(numbers[0]) == 4 or order == "ymd" else reversed(numbers)
        return date(_year(year), month, int(day))
    if not words and len(numbers) == 1 and len(numbers[0]) == 8:
        return date.fromisoformat(numbers[0])
    if words or len(numbers) != 3:
        raise BadValue(NOT_A_TIME)
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4 or (order == "ymd" and len(numbers[2]) <= 2):
        return date(_year(numbers[0]), second, third)
    if order not in ("dmy", "mdy"):
        # Where dates are written with dots, the day comes first.
        has_dots = re.search(r"\d\. ?\d", text)
        by_itself = "dmy" if first == second or has_dots else order_shown_by([(first, second)])
        order = "dmy" if by_itself == "dmy" or min(first, second) > 12 or not first * second else by_itself
        if len(numbers[2]) == 2 and second <= 12 < first:  # 26/03/14 is a day in 2014, or one in 2026.
            likely = None if has_dots else shown().likely
            if likely == "ymd":
                notes.add(assumed("ymd", "as that puts them close together"))
                return date(_year(numbers[0]), second, third)
            if not likely and third < first <= _LAST_YEAR_FIRST:
                raise AmbiguousDate
            if not likely and third < first and not has_dots:
                notes.add(assumed("dmy", "though the year could be first"))
        order = order or shown().proved
        if order is None:
            raise AmbiguousDate
    return date(_year(numbers[2]), *((second, first) if order == "dmy" else (first, second)))


def assumed(order: DateOrder, why: str) -> str:
    """The note on an order that nothing proves."""
    return f"the dates were read as with --date-order {order}, {why}"


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise BadValue(NOT_A_TIME)
    return int(digits) if len(digits) == 4 else 1970 + (int(digits) - 70) % 100
