"""Ordinary diagrams at which an extraction can go wrong without any error."""

import numpy as np

import rgblocks as rg
from rgblocks import blocks


def start(reference, dt=0.05, **governor):
    """A diagram with r >> gov, and v."""
    d = rg.Diagram("loop")
    source = reference if isinstance(reference, rg.Block) else blocks.Constant(reference)
    return d, d.add("r", source) >> d.add("gov", blocks.ReferenceGovernor(dt=dt, **governor))


def lag(rate=4.0):
    return blocks.TransferFunction([rate], [1, rate])


def servo(stiffness=16.0, damping=3.0):
    return blocks.StateSpace([[0, 1], [-stiffness, -damping]], [0, stiffness], np.eye(2))


def clashing_names():
    d, v = start(5.0)
    y = (v >> d.add("p", servo())).y
    d.constrain("y", y, [-1, -9], [1, 9])
    d.constrain("y[0]", 0.5 * y[0], -2, 2)
    return d


class Late(rg.Block):
    dt: float = 0.05
    offset: float = 0.045
    inputs, outputs, states = ("u",), ("y",), {"y": 0.0}

    def update(self, t, x, u):
        return {"y": u.u}


def output_named_as_its_state(block=None):
    d, v = start(blocks.Sine(3.0, 3.3))
    d.constrain("x", (v >> d.add("lag", block or Late()) >> d.add("p", servo(400, 4))).y[0], -1, 1)
    return d


def fence(east=5e5, north=5e6):
    """The cross product is -x - 2, in map coordinates."""
    d, v = start(20.0)
    x = (v >> d.add("p", lag())).y
    places = {"home": [east, north], "a": [east, north - 2], "b": [east + 1, north - 3]}
    home, a, b = (d.add(name, blocks.Constant(place)).y for name, place in places.items())
    cross = (home[0] + x - a[0]) * (b[1] - a[1]) - (home[1] - a[1]) * (b[0] - a[0])
    d.constrain("fence", cross, lower=-5)
    d.constrain("x", x, -10, 10)
    return d


def far_origin(origin=1e9, step=-3.0, sampled=True):
    d, v = start(origin + step)
    a, b, dt = (0.5, 0.5, 0.05) if sampled else (-8.0, 8.0, None)
    p = v >> d.add("p", blocks.StateSpace(a, b, 1, x0=origin, dt=dt))
    d.constrain("error", p.y - origin, -0.5, 0.47)
    return d


class Table(rg.Block):
    dt: float = 0.2
    offset: float = 0.0
    outputs = ("y",)

    def output(self, t, x, u):
        return {"y": 0.3 * np.sin(2 * np.pi * t)}


def sampled_feedforward(table=None):
    d, v = start(2.0)
    p = v + d.add("load", blocks.Sine(0.3, 1.0)) - d.add("ff", table or Table()) >> d.add(
        "p", lag(10)
    )
    d.constrain("y", p.y, -1, 1)
    return d


def clock_on_a_free_channel(offset=0.0):
    d, v = start(2.0, dt=0.3, enforce="samples")
    A, B = [[0, 1, 0], [-100, -3, 0], [0, 0, -1]], [[0, 0], [100, 0], [0, 1]]
    p = d.add("p", blocks.StateSpace(A, B, np.eye(3)))
    v >> p.u[0]
    v >> d.add("hold", blocks.ZeroOrderHold(0.05, offset)) >> p.u[1]
    d.constrain("y", p.y[0], -1, 1)
    return d


def with_term(term, cancelled=False, lower=-1.0, reference=-2.0, **governor):
    """x' = 4 (u - x) + term(x), from 0.5. If `cancelled`, u takes the term off again."""
    d, v = start(reference, **governor)
    p = d.add("p", blocks.ODE(lambda t, x, u: [4 * (u[0] - x[0]) + term(x[0])], [0.5]))
    (v - 0.25 * (p >> d.add("undo", blocks.Function(term))) if cancelled else v) >> p
    d.constrain("y", p.y, lower, 1)
    return d


class Drive(rg.Block):
    inputs, outputs, states = ("u", "q"), ("y",), {"heat": 0.0}

    def output(self, t, x, u):
        return {"y": u.u}

    def derivative(self, t, x, u):
        return {"heat": 20 * (u.u - u.q - x.heat)}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0))


def limit_inside_a_modelled_block(feed):
    d, v = start(3.0)
    drive = d.add("b", Drive())
    v >> drive.u
    v >> d.add("lag", lag(30)) >> d.add("td", feed) >> drive.q
    d.constrain("heat", drive.heat, -1, 1)
    d.constrain("v", v, -4, 4)
    return d


def idle_saturation(block=None):
    d, v = start(2.0)
    p = v >> d.add("p", lag())
    p >> d.add("gauge", block or blocks.Saturation(-0.5, 0.5))
    d.constrain("y", p.y, -1, 1)
    return d


def delayed(delay, hold=None, **arguments):
    d, v = start(blocks.Step(3.0, 2.0, -2.0), dt=0.1)
    u = v >> d.add("hold", hold) if hold else v
    p = (
        0.5 * u + 0.1
        >> d.add("td", blocks.TransportDelay(delay, **arguments))
        >> d.add("p", servo())
    )
    d.constrain("y", p.y[0], -0.5, 0.5)
    d.constrain("v", v, -3, 3)
    return d
