"""Two gravity-drained tanks in series under a sampled PI, with an uncertain outlet and a pump
that saturates. Levels are in cm; the values are typical of a laboratory rig."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 150.0
START, STEP, FAR = 10.0, 15.0, 30.0
BEST_REACH, BEST_SETTLING = 17.45, 127.0

AREA, HOLE, PUMP, G = 15.5, 0.178, 3.3, 981
TRIM = HOLE * np.sqrt(2 * G * START) / PUMP


def build():
    d = rg.Diagram("tanks")
    outlet = rg.Uncertain(HOLE, rel=0.1, name="outlet")

    def rates(t, x, u):
        between, out = HOLE * np.sqrt(2 * G * x[0]), outlet * np.sqrt(2 * G * x[1])
        return [(PUMP * u[0] - between) / AREA, (between - out) / AREA]

    tanks = d.add("tanks", blocks.ODE(rates, [START, START]))
    pi = d.add("pi", blocks.PID(1.0, 0.06, dt=1.0))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor())
    gov.v - tanks.y[1] >> pi
    pi.y + TRIM >> d.add("pump", blocks.Saturation(0, 12)) >> tanks
    d.constrain("level", tanks.y, 2, 22)
    return d


def output(run):
    return run["tanks.y"][:, 1]
