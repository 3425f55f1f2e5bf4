"""The ready diagrams' governors, or those named, on an emulated Cortex-M4 and M7.

Each is exported, measured and self-tested by its own governor.mk. The status is 1 if a self-test
fails or a size is over its budget.
"""

import importlib
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rgblocks.commands.source import ready_names

TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
M7 = ("CPU=cortex-m7 -mfpu=fpv5-d16", "BOARD=mps2-an500")
# Flash and RAM, in bytes.
BUDGET, BUDGETS = (128_000, 32_000), {"dc_motor": (32_000, 8_000)}
HEADINGS = (
    "diagram",
    "flash",
    "RAM",
    "M4: mean step",
    "longest",
    "reset",
    "M7: mean step",
    "longest",
    "self-test",
)


def _made(folder: Path, *arguments: str) -> str:
    command = ["make", "--silent", "-f", "governor.mk", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{folder.name}: {done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def _count(printed: str, label: str) -> int:
    return int(re.findall(rf"{label}: (\d+)", printed)[0])


def _millions(printed: str, *labels: str) -> list[str]:
    return [f"{float(f'{_count(printed, label) / 1e6:.2g}'):,g}" for label in labels]


def _row(folder: Path) -> tuple[list[str], bool]:
    text, data, bss = map(int, _made(folder, "size").splitlines()[1].split()[:3])
    m4, m7 = _made(folder, "qemu"), _made(folder, "qemu", *M7)
    sizes = (text + data, data + bss + _count(m4, "stack bytes"))
    fits = all(
        size <= most for size, most in zip(sizes, BUDGETS.get(folder.name, BUDGET), strict=True)
    )
    cells = [f"`{folder.name}`", *(f"{size / 1000:.1f} kB" for size in sizes)]
    cells += _millions(m4, "mean step", "longest step", "reset")
    cells += _millions(m7, "mean step", "longest step")
    return [*cells, "passed" if fits else "passed, but over its budget"], fits


def main(names: list[str]) -> int:
    if not all(map(shutil.which, TOOLS)):
        sys.exit(f"This needs {' and '.join(TOOLS)}: see docs/c.md.")
    warnings.filterwarnings("ignore", "The limits of")
    print("Steps and resets are in millions of instructions.\n")
    print(f"| {' | '.join(HEADINGS)} |\n|{'---|' * len(HEADINGS)}")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        models = (
            importlib.import_module(f"rgblocks.diagrams.{n}").build().compile() for n in names
        )
        folders = (model.export_c(Path(scratch, n)) for n, model in zip(names, models, strict=True))
        verdicts = []
        for cells, fits in pool.map(_row, folders):
            print(f"| {' | '.join(cells)} |", flush=True)
            verdicts.append(fits)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(ready_names())))
