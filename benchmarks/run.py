"""Every benchmark, or those of GROUPS that are named: python benchmarks/run.py [NAME...].

Each ratio is of CPU times, on one thread, and each answer is checked as it is timed.
"""

import importlib
import os
import platform
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg")

GROUPS = ("simulation", "sets", "governors", "predictive", "scale", "files")


def main(names: list[str]) -> None:
    for name in set(names) - set(GROUPS):
        sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(GROUPS)}.")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print(
        "| work | rgblocks | compared with | ratio | target | accuracy |\n|---|---|---|---|---|---|"
    )
    for name in names or GROUPS:
        for result in importlib.import_module(f"bench_{name}").results():
            print(result, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
