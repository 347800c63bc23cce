"""A tiny recording that takes inference down every branch that calls a kernel."""

import pyarrow as pa

from ..site import Reader, Site
from ..tables import CATALOG, READS

_START_S = 3000


def warmup_data() -> tuple[Site, pa.Table, pa.Table]:
    """A case loses three items, and one more to a case whose tag is read only later. Then it leaves."""
    first, second = ["case-1", *"abcdefgh"], [*"ijkl"]
    stays = [
        (first, "belt", range(0, 5)),
        (second, "belt", range(20, 25)),
        (first, "shelf-1", range(40, 320, 10)),
        (first[:-4], "shelf-1", range(320, 500, 10)),
        (second, "shelf-2", range(50, 560, 10)),
        (first[-1:], "shelf-2", range(320, 560, 10)),
        (first[-4:-1], "shelf-3", range(320, 560, 10)),
        (["case-2"], "shelf-2", range(350, 560, 50)),
        (first[:-4], "exit", range(560, 565)),
    ]
    rows = [
        {"time": (_START_S + second) * 1000, "tag_id": tag, "reader_id": reader, "rssi": -60.0}
        for tags, reader, seconds in stays
        for second in seconds
        for tag in tags
    ]
    catalog = pa.Table.from_pylist([{"tag_id": f"case-{n}", "kind": "case", "type": ""} for n in (1, 2)], CATALOG)
    return (
        Site(readers=(Reader(id="belt", role="belt"), Reader(id="exit", role="exit"))),
        pa.Table.from_pylist(rows, READS),
        catalog,
    )
