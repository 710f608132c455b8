"""The form of the manual. The system tests run its examples."""

import re

import pytest

from scripts.markdown import DOCS
from tests.support.manual import PAGES, ROOT

for_each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    found = (link.partition("#") for link in re.findall(r"\]\((?!https?:)(\S+?)\)", prose(page)))
    return [((page.parent / path).resolve() if path else page, part) for path, _, part in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@for_each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = [
        (to, at) for to, at in links(page) if not to.exists() or (at and at not in anchors(to))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    assert {to for to, _ in links(DOCS / "README.md")} == set(DOCS.glob("*/*.md"))


@for_each_page
def test_no_cell_of_a_table_holds_a_paragraph(page):
    rows = (line for line in prose(page).splitlines() if line.startswith("|"))
    cells = (re.sub(r"`.*?`", "Code", cell) for row in rows for cell in row.split("|"))
    assert [x for x in cells if len(x.split()) > 35 or len(re.findall(r"\. [A-Z\[]", x)) > 1] == []
