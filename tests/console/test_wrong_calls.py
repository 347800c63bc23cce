import subprocess
import sys

import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from support.input_files import CLEAN


@pytest.mark.parametrize(("command", "flag"), [("convert", "--rejected"), ("init", "--out")])
def test_a_file_in_a_missing_folder_is_refused_before_any_work(tmp_path, command, flag):
    result = CliRunner().invoke(main, [command, "-", flag, str(tmp_path / "missing" / "new")], input=CLEAN)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"there is no folder {tmp_path / 'missing'}" in result.stderr


def test_an_infinite_threshold_is_refused(tmp_path):
    arguments = ["run", str(tmp_path / "missing.csv"), "--out", str(tmp_path / "out"), "--change-threshold", "inf"]
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, "Invalid value for '--change-threshold'" in result.stderr) == (2, True)


@pytest.mark.parametrize("arguments", [["run", "dc"], ["--help"]])
def test_an_unsupported_system_is_named_before_any_import_can_fail(arguments):
    program = (
        "import sys; from rfinfer.console.cli import main; sys.platform = 'win32'; sys.modules['fcntl'] = None; main()"
    )
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert result.stderr.startswith("rfinfer: this operating system (win32) is not supported")
