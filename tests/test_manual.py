"""The manual's links lead somewhere, and its tutorial gives what it shows."""

import re

import pytest

from support import tutorial
from support.tutorial import DOCS

PAGES = [*DOCS.parent.glob("*.md"), *DOCS.glob("*.md")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_link_has_its_file_and_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)<?([^)#>\s]*)#?([^)>\s]*)>?\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.slow
def test_the_tutorials_commands_print_what_it_shows(flink, tmp_path):
    steps = list(tutorial.follow(tmp_path / "tutorial"))
    assert len(steps) > 10
    for command, shown, printed in steps:
        assert printed == shown, command
