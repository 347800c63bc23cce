"""The experiments by name, and the page that shows them."""

import re
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from ...errors import InputError
from ...inference.settings import Settings
from ...inference.tracker import compile_kernels
from ..simulator import scenario
from . import evidence, many_sites, queries, radio_sites, real_data, single_site, targets
from .results import Findings, Sweep
from .trials import MODELS, Scale, infer, trace

SIMULATED: dict[str, Callable[[Scale], Findings]] = {
    "dock-doors": partial(radio_sites.own_traces, radio_sites.DOCK),
    "packing-line": partial(radio_sites.own_traces, radio_sites.LINE),
    "rooms": partial(radio_sites.own_traces, radio_sites.ROOM),
    "handheld": partial(radio_sites.own_traces, radio_sites.HANDHELD),
    "targets": targets.targets,
    "calibration": targets.calibration,
    "figure-4": evidence.figure_4,
    "figure-5a": single_site.figure_5a,
    "figure-5b": single_site.figure_5b,
    "figure-5c": single_site.figure_5c,
    "figure-5d": single_site.figure_5d,
    "figure-6a": single_site.figure_6a,
    "figure-6b": single_site.figure_6b,
    "table-3": single_site.table_3,
    "table-4": single_site.table_4,
    "figure-5e": many_sites.figure_5e,
    "figure-5f": many_sites.figure_5f,
    "table-5": many_sites.table_5,
    "section-5.4": queries.section_5_4,
}
# Each needs the site folder of its name. The last four are simulated, but not by this project.
REAL: dict[str, Callable[[real_data.Recorded], Findings]] = {
    "conveyor": real_data.conveyor,
    "quadrants": real_data.quadrants,
    "store": real_data.store,
    "dock": partial(radio_sites.outside_trace, radio_sites.DOCK),
    "line": partial(radio_sites.outside_trace, radio_sites.LINE),
    "ward": partial(radio_sites.outside_trace, radio_sites.ROOM),
    "ward-on-change": partial(radio_sites.outside_trace, radio_sites.ROOM),
}


def warm_up() -> None:
    """Load the kernels, so that no trial's time includes that."""
    compile_kernels()
    warehouse, reads = trace(scenario("lab-t5"))
    for model in MODELS:
        infer(model, warehouse.site, warehouse.catalog, reads, Settings())


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def tables(findings: Findings) -> list[str]:
    return [one.markdown() for one in findings if not isinstance(one, Sweep) or one.tabled]


def write_section(page: Path, name: str, findings: Findings) -> None:
    """Put the findings between the experiment's two comments in `page`, or at its end. Plots go beside it."""
    images = []
    plotted = [one for one in findings if isinstance(one, Sweep) and one.plotted and can_plot()]
    for place, sweep in enumerate(plotted):
        from .plots import draw

        image = Path(page.stem, f"{name}{'-' + str(place + 1) if place else ''}.svg")
        (page.parent / page.stem).mkdir(parents=True, exist_ok=True)
        draw(sweep, page.parent / image)
        images.append(f"![{sweep.measure.name} by {sweep.varied}](<{image.as_posix()}>)")

    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    section = "\n\n".join([opening, *images, *tables(findings), closing])
    text = page.read_text("utf-8") if page.exists() else "# Experiments\n"
    old = re.search(f"{re.escape(opening)}.*?{re.escape(closing)}", text, re.DOTALL)
    text = text[: old.start()] + section + text[old.end() :] if old else f"{text}\n## {name}\n\n{section}\n"
    page.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(text, "utf-8")


def choose(names: tuple[str, ...], real_data_folder: Path | None) -> list[str]:
    """The experiments to run: those named, or all that can be."""
    needs_data = [name for name in names if name in REAL]
    if needs_data and real_data_folder is None:
        raise InputError(f"{needs_data[0]} needs its recording; give the folder that holds it with --real-data")
    present = [name for name in REAL if real_data_folder and (real_data_folder / name).exists()]
    if real_data_folder and not present:
        raise InputError(f"holds none of the site folders {', '.join(REAL)}", real_data_folder)
    return list(dict.fromkeys(names)) or [*present, *SIMULATED]
