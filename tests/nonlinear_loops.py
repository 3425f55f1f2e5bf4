"""Random stable nonlinear loops, each as a diagram and as plain NumPy equations."""

import itertools

import numpy as np
from scipy.optimize import fsolve

import rgblocks as rg
from rgblocks import blocks

# Each is 0 at 0, and has a slope of at most about 1.
TERMS = {
    "sine": lambda a: np.sin(2 * a) / 2,
    "cosine": lambda a: np.cos(a) - 1,
    "tanh": np.tanh,
    "exp": lambda a: np.exp(-a * a) - 1,
    "root": lambda a: np.sqrt(1 + a * a) - 1,
    "abs": abs,
    "division": lambda a: a / (1 + a * a),
    "table": lambda a: np.interp(a, [-1.0, -0.3, 0.0, 0.4, 1.5], [-0.5, -0.3, 0.0, 0.1, 0.9]),
}
CURVES = (
    lambda a, b: np.exp(a) + 0.3 * np.sin(b) - 1,
    lambda a, b: np.sqrt(1 + 2 * a * a + b * b) - 1,
    lambda a, b: abs(a) + 0.5 * np.tanh(b),
)
CHANCES = {
    "disturbance": 0.35,
    "sampled": 0.35,
    "saturation": 0.3,
    "curved limit": 0.4,
    "two references": 0.25,
    "samples only": 0.2,
    "command governor": 0.4,
}
FEATURES = {*TERMS, *CHANCES, "scalar governor"}
FEATURES |= {f"{n} states" for n in (1, 2, 3)} | {f"{n} parameters" for n in (0, 1, 2)}


class Loop:
    """A chain of damped states with skew coupling, which the weaker terms cannot unsettle.

    The controller drives the first state, and a second reference drives the last.
    """

    def __init__(self, seed):
        draw = np.random.default_rng(seed)
        self.size, count = int(draw.integers(1, 4)), int(draw.integers(3))
        self.has = {name for name, chance in CHANCES.items() if draw.random() < chance}
        if self.size == 1:
            self.has.discard("two references")
        self.width = 2 if "two references" in self.has else 1
        self.period = float(draw.choice([0.1, 0.2]))
        self.ticks = int(draw.integers(1, 3)) if "sampled" in self.has else 1
        self.damping = draw.uniform(1.2, 2.2, self.size).tolist()
        self.coupling = draw.uniform(1.0, 3.5, self.size - 1).tolist()
        self.gain, self.feedback = draw.uniform(2, 4), draw.uniform(0.3, 1.5)
        names, read = draw.choice(list(TERMS), self.size), draw.integers(self.size, size=self.size)
        weights = draw.uniform(0.2, 0.5, self.size) * draw.choice([-1, 1], self.size)
        self.terms = list(zip(names.tolist(), read.tolist(), weights.tolist(), strict=True))
        self.spreads = draw.uniform(0.03, 0.15, count)
        self.push = draw.uniform(0.01, 0.06) if "disturbance" in self.has else 0.0
        self.curve = CURVES[draw.integers(len(CURVES))]
        names = dict.fromkeys(["x0", f"x{self.size - 1}"])
        self.bounds = {name: (-draw.uniform(0.5, 1.5), draw.uniform(0.5, 1.5)) for name in names}
        if "curved limit" in self.has:
            self.bounds["curve"] = (-np.inf, draw.uniform(0.4, 1.0))
        if "saturation" in self.has:
            self.bounds["drive"] = (-draw.uniform(1.5, 4), draw.uniform(1.5, 4))
        self.features = {*self.has, *(name for name, _, _ in self.terms)}
        self.features |= {f"{self.size} states", f"{count} parameters"}
        if "command governor" not in self.has:
            self.features.add("scalar governor")

    def control(self, x, v):
        return self.gain * v[0] - self.feedback * (x[0] + 0.3 * np.sin(x[0]))

    def rates(self, x, drive, v, p, w):
        """The first parameter scales the drive, and the second the last state's own terms."""
        strength, wear = [*p, 1.0, 1.0][:2]
        rates = [
            weight * TERMS[name](x[read]) - damping * x[i]
            for i, ((name, read, weight), damping) in enumerate(
                zip(self.terms, self.damping, strict=True)
            )
        ]
        rates[-1] = wear * rates[-1] + w
        for i, coupling in enumerate(self.coupling):
            rates[i] = rates[i] - coupling * x[i + 1]
            rates[i + 1] = rates[i + 1] + coupling * x[i]
        rates[0] = rates[0] + strength * drive
        if self.width == 2:
            rates[-1] = rates[-1] + 2 * v[1]
        return rates

    def values(self, x, drive):
        """What each limit bounds."""
        found = {f"x{i}": x[i] for i in range(self.size)}
        found |= {"curve": self.curve(x[0], x[self.size - 1]), "drive": drive}
        return {name: found[name] for name in self.bounds}

    def excess(self, x, drive):
        """By name, the most by which the columns of x pass each limit."""
        return {
            name: np.max(np.maximum(value - self.bounds[name][1], self.bounds[name][0] - value))
            for name, value in self.values(x, drive).items()
        }

    def corners(self):
        return list(itertools.product(*((1 - spread, 1 + spread) for spread in self.spreads)))

    def rests_safely(self, v):
        """At each corner, under each constant extreme of the disturbance."""
        for p, w in itertools.product(self.corners(), {-self.push, self.push}):
            x = fsolve(
                lambda x, p=p, w=w: self.rates(x, self.control(x, v), v, p, w),
                np.zeros(self.size),
                full_output=True,
            )[0]
            if max(self.excess(x, self.control(x, v)).values()) > 0:
                return False
        return True

    def diagram(self):
        d = rg.Diagram("nonlinear")
        p = [rg.Uncertain(1.0, rel=float(s), name=f"p{i}") for i, s in enumerate(self.spreads)]
        kind = (
            blocks.CommandGovernor if "command governor" in self.has else blocks.ReferenceGovernor
        )
        enforce = "samples" if "samples only" in self.has else "always"
        gov = d.add("gov", kind(dt=self.period, enforce=enforce))
        d.add("r", blocks.Constant([0.1] * self.width)) >> gov.r

        def rates(t, x, u):
            return self.rates(x, u[0], u[2:], p, u[1])

        plant = d.add("plant", blocks.ODE(rates, np.zeros(self.size), 2 + self.width))
        x = [plant.y[i] for i in range(self.size)]
        drive = self.control(x, [gov.v[0]])
        if "sampled" in self.has:
            drive = (drive >> d.add("hold", blocks.ZeroOrderHold(self.period / self.ticks))).y
        if "saturation" in self.has:
            drive = (drive >> d.add("drive", blocks.Saturation(*self.bounds["drive"]))).y
        push = blocks.Disturbance(-self.push, self.push) if self.push else blocks.Constant(0.0)
        mux = d.add("mux", blocks.Mux([1, 1, self.width]))
        drive >> mux.u1
        d.add("push", push) >> mux.u2
        gov.v >> mux.u3
        mux >> plant
        for name, value in self.values(x, drive).items():
            if name != "drive":
                d.constrain(name, value, *self.bounds[name])
        return d
