"""Small results, and output folders made of them without running a job."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa

from rfinfer.connectors.output import OutputFolder, SiteResult
from rfinfer.connectors.output.ownership import REPORT_MARK
from rfinfer.inference.site import Site
from rfinfer.inference.tables import EVENTS, TIME

START = datetime(2026, 3, 2, tzinfo=UTC)


def at(seconds):
    return START + timedelta(seconds=seconds)


def table(schema, rows):
    """Rows as tuples, with times in seconds since `START`."""
    records = [
        {field.name: at(cell) if field.type == TIME else cell for field, cell in zip(schema, row, strict=True)}
        for row in rows
    ]
    return pa.Table.from_pylist(records, schema)


def result(site="dc-1", events=((0, "A", "item", "door", "", 1.0),), **more):
    site = Site(name=site) if isinstance(site, str) else site
    # An event without a zone is in that of its location.
    return SiteResult(site=site, reads=10, events=table(EVENTS, [(*row, row[3])[:7] for row in events]), **more)


def list_sites(folders, path):
    path.write_bytes(REPORT_MARK + " ".join(folder.name for folder in folders).encode())


def publish(out, *results, report=list_sites, **options):
    with OutputFolder(out, [one.site.name for one in results], **options) as folder:
        for one in results:
            folder.write_site(one)
            (folder.handoff_dir(one.site.name) / "state").write_text(one.site.name)
        folder.commit(report)
    return folder


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def large_result(tags):
    """A day's worth of tags in cases of twenty, each of which goes from door to door over one of 5,000 shelves."""
    rng = np.random.default_rng(0)
    ids = pa.array([f"3034257BF7194E{serial:010X}" for serial in rng.choice(1 << 38, tags, replace=False)])
    path = ["entry", "", "belt", "", "shelf", "", "exit", ""]
    tag, step = np.divmod(np.arange(tags * len(path)), len(path))
    case = tag // 20 * 20
    locations = pa.array(path + [f"shelf-{number:04}" for number in range(5000)])
    columns = {
        "time": pa.array((int(START.timestamp()) + case * 80_000 // tags + step * 600) * 1000, TIME),
        "tag_id": ids.take(tag),
        "kind": pa.array(["item", "case"]).take((tag == case).astype(int)),
        "location": locations.take(np.where(step == path.index("shelf"), len(path) + case // 20 % 5000, step)),
        "container": ids.take(pa.array(case, mask=tag == case)).fill_null(""),
        "confidence": rng.beta(20, 1, len(tag)),
    }
    columns["zone"] = columns["location"]
    return SiteResult(Site(name="large"), reads=len(tag), events=pa.table(columns, EVENTS))
