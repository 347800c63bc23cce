import json

from click.testing import CliRunner

from rfinfer.console.cli import main
from support.outputs import publish, result


def epcis(folder):
    return CliRunner().invoke(main, ["epcis", str(folder)])


def test_a_sites_folder_or_an_output_of_one_site_gives_the_document(tmp_path):
    publish(tmp_path, result())
    assert epcis(tmp_path).stdout == epcis(tmp_path / "dc-1").stdout
    assert json.loads(epcis(tmp_path).stdout)["epcisBody"]["eventList"][0]["epcList"] == ["urn:rfinfer:tag/A"]


def test_an_output_of_several_sites_asks_which(tmp_path):
    publish(tmp_path, result("A"), result("B"))
    answer = epcis(tmp_path)
    assert (answer.exit_code, answer.stdout) == (2, "")
    assert f"name one of {tmp_path / 'A'}, {tmp_path / 'B'}" in answer.stderr
