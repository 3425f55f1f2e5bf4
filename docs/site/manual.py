"""The manual's pages, and the examples in them."""

from __future__ import annotations

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text(name: str) -> str:
    return PAGES[name].read_text(encoding="utf-8")


def examples(name: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE)


def contents() -> dict[str, str]:
    """The title of each page under docs/, in the order of the README's table."""
    rows = re.findall(r"^\| \[(.*?)\]\(docs/(.*?)\)", text("README.md"), re.MULTILINE)
    return {name: title for title, name in rows}
