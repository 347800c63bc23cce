"""Each folder imports only the layers below it, as docs/architecture.md lists them, and released imports work."""

import ast
from collections import Counter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MIDDLE = {"udfs", "connectors", "sql", "inference"}
MAY_IMPORT = {
    "inference": set(),
    "sql": MIDDLE,
    "connectors": MIDDLE,
    "udfs": MIDDLE,
    "jobs": MIDDLE,
    "deploy": {"jobs", *MIDDLE},
    "evaluation": {"inference"},
    "console": {"jobs", "deploy", "evaluation", *MIDDLE},
}
ORDER = {
    "inference": "kinds settings site tables < groups handoff method native < tuning < data < model"
    " < e_step m_step passes readers < state < em < paper < stream < tracker < api",
    "udfs": "keyed < replay live queries < sql_functions tracking",
    "jobs": "flink < embedded savepoints < graph < files live",
    "connectors/input": "base < text < formats values < recording < messages site",
}
RELEASED = {
    "rfinfer": "infer Inference Settings Site Reader InputError read_site register_functions",
    "rfinfer.connectors.output": "read_site",
    "rfinfer.evaluation.baselines": "SmurfStar EdgeX",
    "rfinfer.evaluation.metrics": "score",
    "rfinfer.evaluation.simulator": "scenario simulate",
    "rfinfer.inference.handoff.sharing": "state_sizes",
    "rfinfer.inference.method": "combine replay",
    "rfinfer.inference.settings": "Settings",
    "rfinfer.inference.tracker": "Tracker compile_kernels",
    "rfinfer.jobs.embedded": "new_environment",
    "rfinfer.jobs.graph": "build Plan Outputs",
}


def imports_of(file):
    package = ".".join(["rfinfer", *file.relative_to(ROOT).parts[:-1]])
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    # Benchmarks time the whole product.
    files = [file for file in (ROOT / layer).rglob("*.py") if "benchmark" not in str(file.relative_to(ROOT))]
    wrong = {
        f"{file.relative_to(ROOT)} imports {'.'.join(name)}"
        for file in files
        for name in imports_of(file)
        if name[0] == "rfinfer" and len(name) > 1 and name[1] in MAY_IMPORT.keys() - MAY_IMPORT[layer] - {layer}
    }
    assert files
    assert not wrong


@pytest.mark.parametrize("package", ORDER)
def test_within_a_package_a_unit_imports_only_those_before_it(package):
    rank = {unit: place for place, units in enumerate(ORDER[package].split("<")) for unit in units.split()}
    prefix, wrong = ["rfinfer", *package.split("/")], set()
    for file in set((ROOT / package).rglob("*.py")) - {ROOT / package / "__init__.py"}:
        unit = file.relative_to(ROOT / package).parts[0].removesuffix(".py")
        assert unit in rank, f"{package}/{unit} has no place in the order"
        used = {name[len(prefix)] for name in imports_of(file) if name[: len(prefix)] == prefix and name != prefix}
        wrong |= {f"{file.relative_to(ROOT)} imports {other}" for other in used - {unit} if rank[other] >= rank[unit]}
    assert not wrong


def test_no_folder_but_the_commands_has_more_than_15_modules():
    sizes = Counter(file.parent for layer in MAY_IMPORT for file in (ROOT / layer).rglob("*.py"))
    assert {folder for folder, size in sizes.items() if size > 15} <= {ROOT / "console" / "commands"}


@pytest.mark.parametrize("module", RELEASED)
def test_an_import_that_a_released_manual_shows_still_works(module):
    assert [name for name in RELEASED[module].split() if not hasattr(import_module(module), name)] == []


def test_the_core_knows_nothing_of_flink():
    used = {name[0] for file in (ROOT / "inference").rglob("*.py") for name in imports_of(file)}
    assert used.isdisjoint({"pyflink", "py4j", "pemja"})


def test_nothing_is_pickled():
    used = {name[0] for layer in MAY_IMPORT for file in (ROOT / layer).rglob("*.py") for name in imports_of(file)}
    assert used.isdisjoint({"pickle", "cloudpickle", "dill", "shelve"})
