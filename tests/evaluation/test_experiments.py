import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from rfinfer.console.cli import main
from rfinfer.evaluation.experiments import suite
from rfinfer.evaluation.experiments.evidence import figure_4
from rfinfer.evaluation.experiments.many_sites import containment_errors
from rfinfer.evaluation.experiments.results import CHANGE_F, CONTAINMENT_ERROR, DEFAULT, Row, Sweep
from rfinfer.evaluation.experiments.trials import Scale
from rfinfer.evaluation.simulator import scenario

ACCURACY_PAGE = Path(__file__).parents[2] / "docs" / "accuracy.md"


def experiments(*arguments):
    return CliRunner().invoke(main, ["experiments", *map(str, arguments)])


def test_a_loss_is_named_within_its_condition_and_beyond_the_margin():
    rows = [Row(DEFAULT, [1, 1, 1], "dry"), Row("rival", [0.5, 0.95, None], "dry"), Row("rival", [0, 0, 0], "wet")]
    assert Sweep(CONTAINMENT_ERROR, "x", [1, 2, 3], rows).losses() == ['to "dry: rival" at 1']
    assert Sweep(CHANGE_F, "x", [1, 2], [Row(DEFAULT, [90, 90]), Row("rival", [80, 95])]).losses() == [
        'to "rival" at 2'
    ]


def test_a_section_is_replaced_and_the_prose_around_it_stays(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before.\n\n<!-- one -->\nstale\n<!-- /one -->\n\nAfter.\n")
    sweep = Sweep(CHANGE_F, "rate", [0.6, 0.8], [Row(DEFAULT, [91.25, None])], plotted=True)
    for name in ("one", "two", "one"):
        suite.write_section(page, name, [sweep])
    text = page.read_text()
    assert re.fullmatch(r"Before\.\n\n<!-- one -->.*<!-- /one -->\n\nAfter\.\n\n## two\n.*", text, re.DOTALL)
    assert (text.count("| default | 91.2 |  |"), "stale" in text) == (2, False)
    assert ElementTree.parse(tmp_path / "page" / "one.svg").getroot().tag.endswith("svg")


def test_the_accuracy_page_shows_every_experiment():
    sections = dict(re.findall(r"<!-- (\S+) -->(.*?)<!-- /\1 -->", ACCURACY_PAGE.read_text(), re.DOTALL))
    assert set(sections) == {*suite.SIMULATED, *suite.REAL}
    assert all(section.strip() for section in sections.values())
    assert all(
        (ACCURACY_PAGE.parent / image).exists() for image in re.findall(r"\(<(.*?)>\)", "".join(sections.values()))
    )


def test_the_belt_sets_the_real_case_apart_from_its_shelf_mate():
    cumulative, _ = figure_4(Scale())
    real, same_shelf, same_door = (row.values for row in cumulative.rows)
    assert real[30] == pytest.approx(same_shelf[30], abs=1)
    assert real[-1] > same_shelf[-1] + 10 > same_door[-1]


def test_migration_recovers_what_a_warehouse_without_a_belt_cannot_see():
    chosen = scenario("dag", warehouses=3, pallets=4, items_per_case=4, shelf_s=300, transit_s=300, duration_s=1800)
    errors = containment_errors(chosen, [DEFAULT])
    assert errors["no migration", DEFAULT] > 20
    assert max(errors["migration", DEFAULT], errors["centralized", DEFAULT]) < 3


def test_every_experiment_on_the_core_runs(tmp_path):
    names = [name for name in suite.SIMULATED if name != "section-5.4"]
    result = experiments(*names, "--quick", "--seeds", 1, "--page", tmp_path / "page.md")
    assert result.exit_code == 0, result.output
    sections = dict(re.findall(r"<!-- (\S+) -->(.*?)<!-- /\1 -->", (tmp_path / "page.md").read_text(), re.DOTALL))
    assert list(sections) == names
    assert all(re.search(r"\| \d[\d,.]* \||\.svg", section) for section in sections.values())


@pytest.mark.slow
def test_the_job_gives_the_figures_of_the_core(tmp_path):
    for page, flags in {"core.md": [], "job.md": ["--through-job"]}.items():
        result = experiments("dock-doors", "--quick", "--seeds", 1, "--page", tmp_path / page, *flags)
        assert result.exit_code == 0, result.output
    assert (tmp_path / "job.md").read_text() == (tmp_path / "core.md").read_text()


def test_the_real_recordings_need_their_folder(tmp_path):
    result = experiments("conveyor", "--page", tmp_path / "page.md")
    assert (result.exit_code, "--real-data" in result.stderr) == (2, True)


def test_the_default_and_the_edgex_rule_on_the_real_quadrants(shared_data, tmp_path):
    result = experiments("quadrants", "conveyor", "--real-data", shared_data, "--page", tmp_path / "page.md")
    assert result.exit_code == 0, result.output
    errors = [float(error) for error in re.findall(r"\| EdgeX rule[^|]* \| (\S+)", result.stdout)]
    assert len(errors) == 2
    assert all(15 < error < 25 for error in errors)
    location_error, visit_f = map(float, re.search(r"\| default \| (\S+) \| (\S+) \|", result.stdout).groups())
    assert (location_error <= 14, visit_f >= 88) == (True, True)


def test_without_names_only_the_recordings_that_are_there_are_used(tmp_path):
    assert "holds none of the site folders" in experiments("--real-data", tmp_path).stderr
    (tmp_path / "conveyor").mkdir()
    assert suite.choose((), tmp_path) == ["conveyor", *suite.SIMULATED]
