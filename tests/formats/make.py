"""Stores a small savepoint and handoff as this release writes them: `python tests/formats/make.py v2`.

Run it when a stored format gets a new version. The folders of released versions stay as they are.
"""

import shutil
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from rfinfer.connectors.handoffs import Folder  # noqa: E402
from rfinfer.connectors.output.cells import write_csv  # noqa: E402
from rfinfer.inference.handoff import to_user_memory  # noqa: E402
from rfinfer.udfs.queries.match_codec import began_ms  # noqa: E402
from support.formats import first_half  # noqa: E402
from support.runs import run_sites  # noqa: E402

USER_MEMORY_BYTES = 256


def make(target, work):
    site = first_half(work / "dc-1")
    for mode in ("thread", "process"):
        (savepoint,) = run_sites(work / mode, site, savepoint_to=work / "savepoints", python_mode=mode).savepoints
        for file in savepoint.iterdir():
            file.write_bytes(without_temporary_folder(file.read_bytes()))
        shutil.copytree(savepoint, target / f"savepoint-{mode}")
    shutil.copytree(work / mode / "dc-1" / "handoff", target / "handoff")
    (handoff,), _ = Folder(target / "handoff").read()
    with (target / "user_memory.csv").open("wb") as file:
        write_csv(to_user_memory(handoff, USER_MEMORY_BYTES, rank=began_ms), file)


def without_temporary_folder(data):
    """Flink names each piece of state after where it was first written, and never looks there again."""
    folder = f"{tempfile.gettempdir()}/".encode()
    return data.replace(folder, b"/" + b"_" * (len(folder) - 2) + b"/")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make(Path(scratch, "made"), Path(scratch))
        shutil.rmtree(HERE / sys.argv[1], ignore_errors=True)
        shutil.move(Path(scratch, "made"), HERE / sys.argv[1])
