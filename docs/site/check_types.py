"""Check what an editor sees, by running pyright on users' code under both kinds of install.

The manual's examples and the ready diagrams must be clean, every block must offer its arguments,
and mistakes must be flagged. Run it with `make types`, which makes the editable install.
"""

from __future__ import annotations

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

from manual import PAGES, ROOT, examples

from rgblocks import blocks

# pyright must flag each line that ends in "# wrong", and no other.
MISTAKES = """\
import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import duffing
from rgblocks.hints import Number


class Spring(rg.Block):
    stiffness: Number
    length: float = 1.0


class Cautious(rg.GovernorBlock):
    margin: float = 0.1


Spring(rg.Uncertain(2.0, rel=0.1), length=2.0).with_arguments(length=3.0)
Cautious(0.2, estimates={"plant.x": 0.1})
Spring(stifness=2.0)  # wrong
Spring()  # wrong
blocks.PID(kpp=1)  # wrong
blocks.PID(kp="high")  # wrong
blocks.PDI()  # wrong
rg.blocks.Step(0.1, afer=2)  # wrong
rg.Diagam("loop")  # wrong
duffing.build(refrence=1)  # wrong
duffing.build().compile().simulate(1.0, sead=3)  # wrong
"""


def calls_of_every_block() -> str:
    """A call with each argument by name, and a call with one more."""
    lines = ["from typing import Any", "from rgblocks import blocks", "def calls(v: Any):"]
    for name in blocks.__all__:
        given = [
            f"{argument}=v" for argument in inspect.signature(getattr(blocks, name)).parameters
        ]
        lines.append(f"    blocks.{name}({', '.join(given)})")
        lines.append(f"    blocks.{name}({', '.join([*given, 'unknown=v'])})  # wrong")
    return "\n".join(lines)


def first_steps() -> dict[str, str]:
    tutorial = "\n".join(examples("tutorial.md", "python"))
    return {"tutorial": tutorial, "mistakes": MISTAKES, "every_block": calls_of_every_block()}


def all_programs() -> dict[str, str]:
    pages = {Path(name).stem: "\n".join(examples(name, "python")) for name in PAGES}
    ready = {path.stem: path.read_text(encoding="utf-8") for path in ROOT.glob("diagrams/*.py")}
    # The tutorial has this line itself: pyright takes any `a >> b` for a value that is not used.
    wiring = "# pyright: reportUnusedExpression=false\n"
    return {name: wiring + code for name, code in (pages | ready).items()} | first_steps()


def surprises(programs: dict[str, str], project: Path, python: Path) -> list[str]:
    """Where pyright, opened on `project`, is not as the programs' comments expect."""
    with tempfile.TemporaryDirectory(prefix="examples-", dir=project) as folder:
        files = {Path(folder, f"{name}_example.py"): code for name, code in programs.items()}
        for path, code in files.items():
            path.write_text(code, encoding="utf-8")
        command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", python, *files]
        offline = {**os.environ, "PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}
        done = subprocess.run(command, cwd=project, env=offline, stdout=subprocess.PIPE, text=True)
    flagged = {
        (Path(found["file"]).name, found["range"]["start"]["line"]): found["message"]
        for found in json.loads(done.stdout)["generalDiagnostics"]
    }
    problems = []
    for path, code in files.items():
        for number, line in enumerate(code.splitlines()):
            message = flagged.get((path.name, number))
            if bool(message) != line.endswith("# wrong"):
                problems.append(f"{path.name}: {line.strip()}\n    {message or 'Not flagged'}")
    return problems


def python_with_the_wheel(folder: Path) -> Path:
    """An environment that has the wheel, and borrows its dependencies from this one."""
    source, home = folder / "source", folder / "venv"
    # A build in the checkout would take in what earlier builds left there.
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    install = ["install", "--quiet", "--no-deps", "--target", paths["purelib"], source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    borrowed = [path for path in sys.path if re.search(r"(site|dist)-packages$", path)]
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(borrowed), encoding="utf-8")
    return Path(paths["scripts"], Path(sys.executable).name)


def main() -> int:
    failed, editable = False, Path(sys.executable)
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder, "project")
        project.mkdir()
        cases = {
            "Editable, in a user's folder": (all_programs(), project, editable),
            "Editable, in the checkout": (first_steps(), ROOT, editable),
            "Wheel": (all_programs(), project, python_with_the_wheel(Path(folder))),
        }
        for title, case in cases.items():
            problems = surprises(*case)
            print(f"{title}: {len(problems) or 'no'} problems", *problems, sep="\n")
            failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
