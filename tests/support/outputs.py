"""Small results, and output folders made of them without running a job."""

from datetime import UTC, datetime, timedelta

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
    return SiteResult(site=site, reads=10, events=table(EVENTS, events), **more)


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
