"""Every ready diagram as an FMU in both versions of FMI, run by FMPy and set against simulate().

    python benchmarks/check_fmus.py [NAME ...]

A gap is the greatest difference in any output, as a share of that output's size.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import fmus
from fmpy.validation import validate_fmu

from rgblocks.commands.source import find_module, ready_names
from rgblocks.errors import RgblocksWarning

TOLERANCE = 1e-6


def gaps(model: Any, path: Path, t_end: float) -> dict[str, float]:
    """`path` is the model's FMU."""
    uneven = float(f"{0.73 * model.dt:.6g}")
    other = {name: upper for name, (_, upper) in model.parameters.items()}
    plain = model.simulate(t_end, engine="native")
    varied = model.simulate(t_end, parameters=other, seed=3, dt=uneven, engine="native")
    long = model.simulate(t_end, dt=10 * uneven, engine="native")
    found = {
        "default": fmus.gap(fmus.simulated(path, plain), plain),
        "long steps": fmus.gap(fmus.simulated(path, long), long),
    }
    with fmus.Fmu(path) as first, first.twin() as second:
        first.start()
        second.start({**other, "settings.seed": 3})
        together = fmus.in_turns([first, second], [plain.t, varied.t])
        found["two at once"] = max(map(fmus.gap, together, (plain, varied)))
        second.reset()
        found["reset"] = fmus.gap(second.start().through(plain.t), plain)
    return found


def main(names: list[str]) -> int:
    failed = False
    warnings.simplefilter("ignore", RgblocksWarning)  # `aircraft` is not guaranteed
    print("| Diagram | FMI | Size, kB | Greatest gap | Governor alone |")
    print("|---|---|---|---|---|")
    for name in names:
        module = find_module(name)
        model = module.build().compile()
        for fmi in ("3.0", "2.0"):
            with tempfile.TemporaryDirectory() as folder:
                path = model.export_fmu(Path(folder, f"{name}.fmu"), fmi=fmi)
                alone = model.export_fmu(Path(folder, "alone.fmu"), fmi=fmi, governor_only=True)
                problems = validate_fmu(str(path)) + validate_fmu(str(alone))
                found = gaps(model, path, module.T_END)
                worst, size = max(found.values()), path.stat().st_size / 1000
                found["governor alone"] = own = fmus.governor_gap(model, alone)
            problems += [f"{case}: {gap:.1e}" for case, gap in found.items() if not gap < TOLERANCE]
            print(f"| `{name}` | {fmi} | {size:.0f} | {worst:.0e} | {own:.0e} |")
            for problem in problems:
                print(f"FAILED {problem}")
            failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ready_names()))
