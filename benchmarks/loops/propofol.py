"""Propofol infusion (Marsh's compartments, minutes) under a digital PI, from an empty patient."""

import rgblocks as rg
from rgblocks import blocks

T_END = 120.0
START, STEP, FAR = 0.0, 3.0, 8.0
BEST_REACH, BEST_SETTLING = 4.5, 39.5


def build():
    d = rg.Diagram("propofol")
    k10, ke0 = rg.Uncertain(0.119, rel=0.3, name="k10"), rg.Uncertain(0.26, rel=0.3, name="ke0")

    def rates(t, x, u):
        return [
            -(k10 + 0.112 + 0.0419) * x[0] + 0.112 * x[1] + 0.0419 * x[2] + u[0] / 15.9,
            0.055 * (x[0] - x[1]),
            0.0033 * (x[0] - x[2]),
            ke0 * (x[0] - x[3]),
        ]

    patient = d.add("patient", blocks.ODE(rates, [0, 0, 0, 0], input_width=1))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor())
    (
        gov.v - patient.y[3]
        >> d.add("pi", blocks.PID(8, 1.2, dt=0.25))
        >> d.add("pump", blocks.Saturation(0, 25))
        >> patient
    )
    d.constrain("plasma", patient.y[0], upper=5.0)
    d.constrain("effect", patient.y[3], 0, 4.5)
    return d


def output(run):
    return run["patient.y"][:, 3]
