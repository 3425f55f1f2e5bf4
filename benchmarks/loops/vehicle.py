"""A car's yaw rate at 25 m/s under a sampled PI on the steering, with saturating tyres and
uncertain grip. The values are typical of a saloon."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 4.0
START, STEP, FAR = 0.0, 0.2, 0.6
BEST_REACH, BEST_SETTLING = 0.259, 1.18

MASS, INERTIA, FRONT, REAR, SPEED = 1500.0, 2500.0, 1.2, 1.5, 25.0
LOAD = MASS * 9.81 / (FRONT + REAR)


def build():
    d = rg.Diagram("vehicle")
    grip = rg.Uncertain(0.85, lower=0.7, upper=1.0, name="grip")

    def tyre(slip, stiffness, load):
        return grip * load * np.sin(1.3 * np.arctan(stiffness * slip))

    def rates(t, x, u):
        sway, yaw = x
        front = tyre(u[0] - np.arctan((sway + FRONT * yaw) / SPEED), 9, LOAD * REAR) * np.cos(u[0])
        rear = tyre(-np.arctan((sway - REAR * yaw) / SPEED), 12, LOAD * FRONT)
        return [(front + rear) / MASS - SPEED * yaw, (FRONT * front - REAR * rear) / INERTIA]

    car = d.add("car", blocks.ODE(rates, [0.0, 0.0]))
    pi = d.add("pi", blocks.PID(0.3, 1.5, lower=-0.15, upper=0.15, dt=0.02))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.04))
    gov.v - car.y[1] >> pi >> car
    d.constrain("sideslip", np.arctan(car.y[0] / SPEED), -0.07, 0.07)
    return d


def output(run):
    return run["car.y"][:, 1]
