"""A quadrotor's altitude, as the user's own block with gravity, an uncertain payload and gusts."""

import rgblocks as rg
from rgblocks import blocks

T_END = 25.0
START, STEP, FAR = 2.0, 7.0, 15.0
BEST_REACH, BEST_SETTLING = 9.9259, 6.0


class Quad(rg.Block):
    mass: float = 1.2

    inputs = ("command", "gust")
    outputs = ("z", "climb")
    states = {"z": 2.0, "climb": 0.0, "thrust": 1.2 * 9.81}

    def derivative(self, t, x, u):
        lift = (x.thrust + u.gust - 0.3 * x.climb) / self.mass
        return {"z": x.climb, "climb": lift - 9.81, "thrust": (u.command - x.thrust) / 0.05}


def build():
    d = rg.Diagram("quad_altitude")
    quad = d.add("quad", Quad(rg.Uncertain(1.2, rel=0.15, name="mass")))
    gov = d.add("r", blocks.Constant(STEP)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    d.add("gust", blocks.Disturbance(-0.5, 0.5)) >> quad.gust
    error = gov.v - quad.z
    total = error >> d.add("total", blocks.Integrator())
    (
        1.2 * 9.81 + 12 * error + 6 * total.y - 6 * quad.climb
        >> d.add("esc", blocks.Saturation(0, 22))
        >> quad.command
    )
    d.constrain("height", quad.z, 0.5, 10)
    d.constrain("climb", quad.climb, -3, 3)
    return d


def output(run):
    return run["quad.z"]
