"""Inference and EPC decoding as pandas UDFs, for plain Flink SQL over any table."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import pandas as pd
import pyarrow as pa
from pyflink.table import DataTypes, TableEnvironment
from pyflink.table.udf import udaf, udf, udtf

from ..connectors.epcis import epc_uri
from ..connectors.frames import Frame, decode, encode
from ..connectors.input import normal_tag_id
from ..inference.kinds import KINDS, kinds_of
from ..inference.settings import Settings
from ..inference.site import Site
from ..inference.tables import EVENTS, READS, TIME
from .queries.rows import rows_of

# As text, because PyFlink drops the names of a row type's fields.
_EVENT_ROW = (
    "ROW<`time` TIMESTAMP(3), tag_id STRING, kind STRING, location STRING, container STRING, confidence DOUBLE>"
)


def register_functions(
    tables: TableEnvironment,
    site: Site | None = None,
    settings: Settings | None = None,
    catalog: pa.Table | None = None,
) -> None:
    """Give `tables` these functions:

    - `rfinfer_window(time, tag_id, reader_id [, rssi])`, an aggregate that infers over the reads of a window;
    - `rfinfer_events(window)`, a table function that lists what it found;
    - `epc_uri(tag_id)` and `epc_kind(tag_id)`.
    """
    site, settings = site or Site(), settings or Settings()
    text = DataTypes.STRING()

    def rfinfer_window(
        time: pd.Series, tag_id: pd.Series, reader_id: pd.Series, rssi: pd.Series | None = None
    ) -> bytes:
        # Only the worker that infers pays for loading the kernels.
        from ..inference.tracker import infer_window

        reads = _reads(time, tag_id, reader_id, rssi)
        return encode(
            Frame(site.name, 0, {"events": infer_window(reads, site, settings, catalog)} if len(reads) else {})
        )

    functions = {
        "rfinfer_window": udaf(rfinfer_window, result_type=DataTypes.BYTES(), func_type="pandas"),
        "rfinfer_events": udtf(_events, result_types=_EVENT_ROW),
        "epc_uri": udf(_epc_uris, result_type=text, func_type="pandas"),
        "epc_kind": udf(_epc_kinds, result_type=text, func_type="pandas"),
    }
    for name, function in functions.items():
        tables.drop_temporary_system_function(name)
        tables.create_temporary_system_function(name, function)


def _reads(time: pd.Series, tag_id: pd.Series, reader_id: pd.Series, rssi: pd.Series | None) -> pa.Table:
    """Rows that lack a time, a tag or a reader are no reads."""
    if not pd.api.types.is_datetime64_any_dtype(time):
        raise TypeError("the first argument of rfinfer_window must be a timestamp; TO_TIMESTAMP_LTZ makes one")
    names = [pa.array(column).cast(pa.string()) for column in (tag_id, reader_id)]
    strength = pa.nulls(len(time), pa.float32()) if rssi is None else pa.array(rssi.astype("float32"))
    columns = [pa.array(time).cast(TIME, safe=False), *(column.dictionary_encode() for column in names), strength]
    complete = time.notna() & tag_id.notna() & reader_id.notna()
    return pa.table(columns, schema=READS).filter(complete.to_numpy())


def _events(window: bytes | None) -> Iterator[tuple[Any, ...]]:
    if window is not None:
        for time_ms, *rest in rows_of(decode(bytes(window)).table("events"), *EVENTS.names[:6]):
            yield datetime.fromtimestamp(time_ms / 1000, UTC).replace(tzinfo=None), *rest


def query_functions() -> dict[str, Any]:
    """The functions that every query has. They are not pandas UDFs, which would need a Python process of their own."""
    functions = {"epc_uri": _epc_uri, "epc_kind": _epc_kind}
    return {name: udf(function, result_type=DataTypes.STRING()) for name, function in functions.items()}


def _epc_uri(tag_id: str | None) -> str | None:
    return None if tag_id is None else epc_uri(normal_tag_id(tag_id))


def _epc_kind(tag_id: str | None) -> str | None:
    return None if tag_id is None else KINDS[kinds_of(pa.array([normal_tag_id(tag_id)]), None)[0][0]]


def _epc_uris(tag_ids: pd.Series) -> pd.Series:
    return tag_ids.map({tag_id: _epc_uri(tag_id) for tag_id in tag_ids.dropna().unique()})


def _epc_kinds(tag_ids: pd.Series) -> pd.Series:
    distinct = tag_ids.dropna().unique()
    kinds, _ = kinds_of(pa.array([normal_tag_id(tag_id) for tag_id in distinct], pa.string()), None)
    return tag_ids.map({tag_id: KINDS[kind] for tag_id, kind in zip(distinct, kinds, strict=True)})
