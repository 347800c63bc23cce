import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("connectors", "console", "deploy", "evaluation", "inference", "jobs", "sql", "udfs")


@pytest.mark.slow
@pytest.mark.beside
def test_the_wheel_holds_every_module_and_data_file(tmp_path):
    # Built from a copy, since setuptools would add what an earlier build left in the checkout.
    source = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("__init__.py", "__main__.py", "errors.py", "py.typed"):
        shutil.copy(ROOT / name, source)
    files = [file.relative_to(source) for file in source.rglob("*") if file.is_file()]
    # The image and the cluster's manifests are used from the checkout.
    expected = {f"rfinfer/{file}" for file in files if file.parts[0] != "deploy" or file.suffix == ".py"}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source], check=True)

    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert expected - set(wheel.namelist()) == set()
