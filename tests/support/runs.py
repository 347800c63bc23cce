"""`rfinfer run` on the session's JVM, and its files."""

import shutil

from rfinfer.jobs.files.request import Request
from rfinfer.jobs.files.run import run


def run_sites(out, *sites, **arguments):
    return run(Request(sites, out, **arguments), lambda _folders, report: report.write_text(""))


def results(*site_folders):
    """The lines of each file that must not depend on how it was run. Those of several runs are merged and sorted."""
    found = {}
    for folder in site_folders:
        for file in [
            folder / "events.csv",
            folder / "changes.csv",
            folder / "passes.csv",
            *folder.glob("alerts/*.csv"),
        ]:
            found.setdefault(file.name, []).extend(file.read_bytes().splitlines()[1:])
    return found if len(site_folders) == 1 else {name: sorted(lines) for name, lines in found.items()}


def copy_with_reads(site, target, choose):
    """A copy of a site folder in which `choose` has had its way with the lines of reads.csv."""
    shutil.copytree(site, target)
    header, *lines = (site / "reads.csv").read_text().splitlines(keepends=True)
    (target / "reads.csv").write_text("".join([header, *choose(lines)]))
    return target
