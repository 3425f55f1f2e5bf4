"""Build the manual, the API reference and the gallery as a site in build/site.

Any warning fails the build, and so does a page that would need the network.
"""

from __future__ import annotations

import functools
import re
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import gallery
import loky
import reference
from manual import PAGES, ROOT, contents, text
from public_api import ready_diagrams
from sphinx.cmd.build import build_main

from rgblocks import blocks

SITE = ROOT / "build" / "site"


def toctree(entries: Iterable[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def linked(page: str) -> str:
    """A page whose tables link each block and ready diagram to its entry."""
    diagrams = ready_diagrams()

    def link(code: re.Match[str]) -> str:
        if code[1] in blocks.__all__:
            return f"[{code[0]}](#rgblocks.blocks.{code[1]})"
        return f"[{code[0]}](/gallery/{code[1]}.md)" if code[1] in diagrams else code[0]

    def first_cell(cell: re.Match[str]) -> str:
        return cell[0] if "](" in cell[0] else re.sub(r"`(\w+)(\([^`]*\))?`", link, cell[0])

    return re.sub(r"^\| [^|\n]*", first_cell, page, flags=re.MULTILINE)


def write(path: Path, content: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content, encoding="utf-8")


def gather(source: Path) -> None:
    """Lay the pages out as in the repository, so that their links hold, and add the rest."""
    listed, api, diagrams = contents(), reference.pages(), list(ready_diagrams())
    for name in sorted(PAGES.keys() - listed.keys() - {"README.md"}):
        sys.exit(f"docs/{name} is not in the README's table of pages. Add a row for it.")
    shutil.copytree(ROOT / "docs" / "images", source / "docs" / "images")
    for name in listed:
        write(source / "docs" / name, linked(text(name)).replace("(../README.md", "(../index.md"))
    for name, page in api.items():
        write(source / "reference" / f"{name}.rst", page)

    (source / "gallery" / "images").mkdir(parents=True)
    with loky.ProcessPoolExecutor(min(loky.cpu_count(), 4), env={"OMP_NUM_THREADS": "1"}) as pool:
        write_page = functools.partial(gallery.write_page, folder=source / "gallery")
        previews = list(pool.map(write_page, diagrams))
    write(source / "gallery" / "index.md", gallery.overview(previews) + toctree(diagrams))

    licence = (ROOT / "LICENSE").read_text(encoding="utf-8")
    write(source / "licence.md", f"---\norphan: true\n---\n# {licence}")
    write(
        source / "index.md",
        text("README.md").replace("](LICENSE)", "](licence.md)")
        + toctree([f"{title} <docs/{name}>" for name, title in listed.items()], "Manual")
        + toctree(["gallery/index"], "Gallery")
        + toctree([f"reference/{name}" for name in api], "API reference"),
    )


def remote_files(site: Path) -> list[str]:
    """Scripts, styles, fonts and pictures that a browser would fetch from elsewhere."""
    loads = r"""(?:\bsrc=|<link\b[^>]*\bhref=|url\(|@import )["']?((?:https?:)?//[^"')\s>]+)"""
    return [
        f"{path.relative_to(site)} loads {address}"
        for path in sorted([*site.rglob("*.html"), *site.rglob("*.css")])
        for address in re.findall(loads, path.read_text(encoding="utf-8"))
    ]


def main() -> int:
    shutil.rmtree(SITE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source")
        gather(source)
        options = ["--quiet", "--fail-on-warning", "--doctree-dir", Path(folder, "doctrees")]
        arguments = [*options, "--conf-dir", Path(__file__).parent, source, SITE]
        if status := build_main(list(map(str, arguments))):
            return status
    if remote := remote_files(SITE):
        sys.exit("\n".join(["The site must need no network, but:", *remote]))
    print(f"Open {SITE / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
