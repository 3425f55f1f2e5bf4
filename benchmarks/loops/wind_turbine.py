"""A wind turbine above rated wind, with tabulated aerodynamics, gusts and a gain-scheduled PI on
a rate-limited pitch drive. Pitch is in degrees; the values are typical of a 5 MW machine."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 30.0
START, STEP, FAR = 1.0, 1.25, 1.8
BEST_REACH, BEST_SETTLING = 1.386, 11.5

INERTIA, GENERATOR, RADIUS, WIND, TRIM = 4.4e7, 4.18e6, 63.0, 16.0, 11.1
TORQUE = [2, 4, 6, 8, 10], [0.03, 0.055, 0.068, 0.06, 0.045]  # by tip-speed ratio
SHARE = [0, 5, 10, 15, 20, 25], [1, 0.87, 0.68, 0.43, 0.13, -0.2]  # by pitch
SCHEDULE = [0, 5, 10, 15, 25], [1, 0.56, 0.39, 0.3, 0.2]  # by pitch


def rates(t, x, u):
    (speed, pitch), (pitch_rate, wind) = x, u
    coefficient = np.interp(speed * RADIUS / wind, *TORQUE) * np.interp(pitch, *SHARE)
    torque = 0.5 * 1.225 * np.pi * RADIUS**3 * wind**2 * coefficient
    return [(torque - GENERATOR) / INERTIA, pitch_rate]


def build():
    d = rg.Diagram("wind_turbine")
    rotor = d.add("rotor", blocks.ODE(rates, [START, TRIM], input_width=2))
    gain = rotor.y[1] >> d.add("schedule", blocks.LookupTable(*SCHEDULE))
    pi = d.add("pi", blocks.PID(330, 130))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.25))
    gain.y * (rotor.y[0] - gov.v) >> pi
    (TRIM + pi.y - rotor.y[1]) / 0.3 >> d.add("drive", blocks.Saturation(-8, 8)) >> rotor.u[0]
    WIND + d.add("gust", blocks.Disturbance(-0.5, 0.5)).y >> rotor.u[1]
    d.constrain("speed", rotor.y[0], 0.7, 1.39)
    d.constrain("pitch", rotor.y[1], 0, 25)
    return d


def output(run):
    return run["rotor.y"][:, 0]
