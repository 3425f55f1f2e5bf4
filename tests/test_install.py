"""The package is whole and fresh, however it is installed."""

import shutil
import subprocess
import sys
import tomllib

import pytest
from manual import ROOT

import rgblocks as rg


def test_every_exported_name_loads_and_no_other():
    assert all(getattr(rg, name).__name__ == name for name in rg.__all__)
    assert set(rg.__all__) == set(rg._HOMES)
    with pytest.raises(AttributeError, match="Diagam"):
        _ = rg.Diagam


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(p.parent.relative_to(ROOT).parts) for p in ROOT.glob("rgblocks/**/*.py")}
    assert set(listed) == found | {"rgblocks.blocks", "rgblocks.diagrams"}


@pytest.mark.skipif(sys.platform == "win32", reason="Symbolic links need a privilege.")
def test_an_editable_install_finds_files_that_were_added_after_it(tmp_path):
    checkout, links = tmp_path / "checkout", tmp_path / "links"
    for folder in ("rgblocks", "blocks", "diagrams"):
        (checkout / folder).mkdir(parents=True)
        (checkout / folder / "__init__.py").touch()
        (checkout / folder / "added.py").write_text(f"print({folder!r})")
    shutil.copy(ROOT / "rgblocks" / "__init__.py", checkout / "rgblocks")
    (links / "rgblocks").mkdir(parents=True)
    (links / "rgblocks" / "__init__.py").symlink_to(checkout / "rgblocks" / "__init__.py")

    program = "import rgblocks.added, rgblocks.blocks.added, rgblocks.diagrams.added"
    shown = subprocess.check_output([sys.executable, "-S", "-c", program], cwd=links, text=True)
    assert shown.split() == ["rgblocks", "blocks", "diagrams"]
