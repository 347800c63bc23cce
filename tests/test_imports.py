"""Each folder imports only the layers below it, as docs/architecture.md lists them."""

import ast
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


def test_the_core_knows_nothing_of_flink():
    used = {name[0] for file in (ROOT / "inference").rglob("*.py") for name in imports_of(file)}
    assert used.isdisjoint({"pyflink", "py4j", "pemja"})


def test_nothing_is_pickled():
    used = {name[0] for layer in MAY_IMPORT for file in (ROOT / layer).rglob("*.py") for name in imports_of(file)}
    assert used.isdisjoint({"pickle", "cloudpickle", "dill", "shelve"})
