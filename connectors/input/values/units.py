"""Temperatures in °C and signal strengths in dBm, from whatever unit a value, its row or its heading names."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..base.rows import BadValue, Rows
from ..text.cells import Cells

_ABSOLUTE_ZERO, _HOTTEST = -273.15, 2000
# No reader hears a tag below the first or above -12 dBm, so a number's size tells dBm from tenths and hundredths.
_LEAST_DBM, _LEAST_TENTHS, _LEAST_HUNDREDTHS = -130, -1200, -20_000

# In order of trust, since a lone letter can also be part of a label. Code pages leave many marks for a degree sign.
_SCALES = (
    r"(?:[°º˚⁰*?\ufffd]|deg(?:rees?)?)[ _.]?([cfk])(?![a-z])",
    r"(c)el[sc]ius|(c)entigrade|(f)ahrenheit|(k)elvin",
    r"(?:[(\[]|^)\s*o?([cfk])\s*(?:[)\]]|$)",
    r"(?:[\s_,/'-]o?|temp|temperature)([cf])\b(?![^(]*\))|_(k)$",
)


def scale_in(text: str) -> str:
    """`c`, `f` or `k` for the scale that a heading or a unit names, else nothing."""
    text = text.replace("℃", "°c").replace("℉", "°f").lower()
    found = next(filter(None, (re.search(pattern, text) for pattern in _SCALES)), None)
    return "".join(found.groups("")) if found else ""


def celsius(rows: Rows, cells: Cells) -> NDArray[np.float64]:
    """The column `temp`. A value's own unit comes first, then its row's, the heading's, and one stated above that."""
    numbers, scales = cells.numbers(rows, "temp", _scale)
    if "unit" in rows.columns:
        units = cells.names(rows, "unit", lambda text: _scale(text, "unit is not °C, °F or K"), "c|f|k")
        scales = np.where(scales == "", units.dictionary.to_numpy(zero_copy_only=False)[units.indices], scales)
    stated = {scale_in(line) for line in rows.titles if re.search(r"(?i)unit|temp|deg|[°º℉]", line)} - {""}
    for heading, which in rows.under_headings("temp"):
        scales[which & (scales == "")] = scale_in(heading) or (min(stated) if len(stated) == 1 else "c")
    temp = np.select(
        [scales == "f", scales == "k"], np.round([(numbers - 32) / 1.8, numbers + _ABSOLUTE_ZERO], 3), numbers
    )
    rows.reject((temp < _ABSOLUTE_ZERO) | (temp > _HOTTEST), f"temp is not between -273 and {_HOTTEST} °C")
    return temp


def dbm(rows: Rows, cells: Cells) -> pa.Array:
    """The column `rssi`, null where a read has none."""
    if "rssi" not in rows.columns:
        return pa.nulls(len(rows), pa.float32())
    rssi, _ = cells.numbers(rows, "rssi", _decibels)
    if (rssi < _LEAST_DBM).any():
        rows.reject(rssi < _LEAST_HUNDREDTHS, "rssi is not a signal strength in dBm")
        divisor = np.select([rssi < _LEAST_TENTHS, rssi < _LEAST_DBM], [100, 10], 1)
        for heading, which in rows.under_headings("rssi"):
            if "cdbm" in heading.lower():
                divisor[which & (divisor > 1)] = 100
        rssi = rssi.clip(_LEAST_HUNDREDTHS) / divisor
    if (rssi > 0).any():
        rows.reject(np.isinf(rssi), "rssi is not a signal strength in dBm")
        cells.notes.add("an rssi above 0 is not in dBm; such reads are used without it")
    return pa.array(np.minimum(rssi, 0).astype(np.float32), mask=~(rssi <= 0))


def _scale(unit: str, fault: str = "temp is not a number") -> str:
    if unit.strip("° ") and not scale_in(unit):
        raise BadValue(fault)
    return scale_in(unit)


def _decibels(unit: str) -> str:
    if unit not in ("dbm", "db"):
        raise BadValue("rssi is not a number")
    return ""
