"""Reads the manual, whose examples the tests run as they are printed."""

import re

from scripts.markdown import DOCS

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language="sh"):
    return re.findall(rf"```{language}\n(.*?)\n```", (ROOT / page).read_text("utf-8"), re.DOTALL)
