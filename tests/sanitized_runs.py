"""Native runs that between them use every part of the runtime. It prints each one's engine."""

import itertools
import math

import numpy as np
from loops import governed, pushed, servo
from wiring import chain

import rgblocks as rg
from rgblocks import blocks
from rgblocks.building import cache, toolchain
from rgblocks.diagrams import vehicle

# Only $CC may build, and without the optimiser, which is slow beside the sanitizers.
cache.compilers = lambda: itertools.islice(toolchain.compilers(), 1)
toolchain._FLAGS = (*toolchain._FLAGS, "-O0")


def show(model, t_end, **settings):
    try:
        print(model.simulate(t_end, engine="native", **settings).engine)
    except rg.errors.SimulationError as error:
        print(error.run.engine)


hybrid = chain(
    u=blocks.TimeFunction(lambda t: np.sin(9 * t) + np.exp(-(((t - 0.7) / 0.01) ** 2))),
    levels=blocks.Quantiser(0.5),
    short=blocks.TransportDelay(0.004),
    lag=blocks.TransferFunction(1, np.poly([-5.0] * 5)),
    long=blocks.TransportDelay(0.9),
    relay=blocks.Relay(1e-5, -1e-5),
    untraced=blocks.Function(lambda u: math.sin(float(u))),
    hold=blocks.ZeroOrderHold(math.pi / 10),
    other=blocks.ZeroOrderHold(math.sqrt(2) / 7),
)
speeds = hybrid.add("speeds", blocks.Integrator([0.2, -0.1]))
grip = speeds >> hybrid.add("grip", blocks.CoulombFriction(0.8))
hybrid["short"] - grip >> speeds
cube = hybrid.add("cube", blocks.Polynomial([1, 0, 0, 0]))
grip.y[0] - cube >> cube >> hybrid.add("brief", blocks.TransportDelay(1e-4))
hybrid.add("clock", blocks.Ramp()) >> hybrid.add("end", blocks.Stop(upper=3.9))
hybrid.constrain("grip", grip, upper=2)
hybrid.constrain("root", hybrid["u"] ** 0.5, upper=2)
hybrid.constrain("late", hybrid["long"], upper=2)
show(hybrid.compile(), 4)
show(pushed(blocks.Disturbance(-1, 1)).compile(), 3, disturbances="adversarial")
show(servo(reference=blocks.Step(1, 1, -9)).compile(method="direct"), 2)
show(vehicle.build((1e9, 0.3)).compile(), 2)
show(chain(wild=blocks.ODE(lambda t, x, u: x**2, 1.0, input_width=0)).compile(), 2, dt=1)

K = rg.Uncertain(100.0, rel=0.05, name="k")
swing = blocks.ODE(
    lambda t, x, u: [x[1], 25 * u[0] - K * np.sin(x[0]) - x[1] * (18 + abs(x[1]))], [0, 0]
)
tubes = governed(blocks.UnitDelay(0.025), reference=3.0)
angle = (
    tubes["plant"] + tubes.add("w", blocks.Disturbance(-0.01, 0.01)) >> tubes.add("swing", swing)
).y[0]
tubes.constrain("height", np.arctan2(angle, 1) + np.tanh(angle), -1, 1)
show(tubes.compile(method="predictive"), 0.5)
