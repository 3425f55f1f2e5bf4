"""The manual's examples run, and its links and lists are whole."""

import re
import runpy
import shlex
import sys

import pytest
from manual import PAGES, ROOT, contents, examples, text
from reference import as_rst

from rgblocks import blocks
from rgblocks.cli import main
from rgblocks.commands.source import ready_names


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name, "python")])
def test_python_examples(name, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(examples(name, "python")), encoding="utf-8")
    assert {"rg", "blocks", "model"} & runpy.run_path("page.py").keys()


def test_command_examples():
    (listing,) = examples("command.md", "console")
    for line in listing.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


def test_one_command_draws_the_papers_four_figures(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "argv", ["draw_figures.py"])
    runpy.run_path(str(ROOT / "docs" / "draw_figures.py"), run_name="__main__")
    drawn = {path.name for path in (tmp_path / "figures").iterdir()}
    assert drawn == {path.name for path in (ROOT / "docs" / "images").iterdir()}
    assert sum(name.startswith("paper_") for name in drawn) == 4


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text(name)):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path.name), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_block_diagram_and_page_is_listed():
    assert [name for name in blocks.__all__ if f"`{name}(" not in text("blocks.md")] == []
    assert [name for name in ready_names() if f"`{name}`" not in text("command.md")] == []
    assert set(contents()) == PAGES.keys() - {"README.md"}


@pytest.mark.parametrize(
    ("docstring", "markup"),
    [
        ("|w| <= a * b", r"\|w\| <= a \* b"),
        ("`a|b` of `dt`s", r"``a|b`` of ``dt``\ s"),
        (
            "See `rg.Model.simulate()`",
            "See :py:obj:`rg.Model.simulate() <rgblocks.Model.simulate>`",
        ),
        ("So\n\n    y = |u|\n\nA *", "So\n\n.. code-block:: text\n\n    y = |u|\n\nA \\*"),
        ("As in `f(a,\n    b)`.", "As in ``f(a, b)``."),
        ("Args:\n    **settings: More.", "Args:\n    **settings: More."),
    ],
)
def test_arithmetic_in_a_docstring_is_not_taken_for_markup(docstring, markup):
    lines = docstring.split("\n")
    as_rst(None, "class", "", None, {}, lines)
    assert "\n".join(lines) == markup
