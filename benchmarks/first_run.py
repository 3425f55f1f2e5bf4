"""Prints the CPU time of a new process's first run of the aircraft, after its imports.

python benchmarks/first_run.py diffrax | auto | native
"""

import sys

from bench_simulation import AIRCRAFT, aircraft_diagram
from compiled_peers import with_diffrax
from measure import best_time

import rgblocks.api.model  # noqa: F401

if sys.argv[1] == "diffrax":
    import diffrax  # noqa: F401

    print(best_time(lambda: next(with_diffrax(AIRCRAFT))[1](), 1)[0])
else:
    print(best_time(lambda: aircraft_diagram().compile().simulate(5.0, engine=sys.argv[1]), 1)[0])
