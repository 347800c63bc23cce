import pytest

from support.sites import assert_true_alerts, rfinfer


@pytest.mark.slow
def test_the_alert_fires_at_the_second_site_and_the_demo_can_run_again(flink, tmp_path):
    rfinfer("demo", "--out", tmp_path / "demo")
    said = rfinfer("demo", "--out", tmp_path / "demo").stdout
    sites, results = tmp_path / "demo" / "sites", tmp_path / "demo" / "results"
    assert not assert_true_alerts(results / "dc-1", sites / "dc-1")
    raised = assert_true_alerts(results / "dc-2", sites / "dc-2")
    assert f"{len(raised)} frozen items" in said
    assert str(results / "report.html") in said
    assert (results / "report.html").is_file()


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert "choose another --out" in rfinfer("demo", "--out", tmp_path, status=2).stderr
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
