"""What the random campaign puts around a plant: stages that a signal passes, and loads.

A stage has a steady gain of 1. A load is in units of its largest effect on a state. Every claim
that a part makes of itself is true by construction.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from random_loops import PERIOD
from scipy.integrate import quad

import rgblocks as rg
from rgblocks import blocks

# Every tick of a loop's clock is a multiple of this.
GRID = PERIOD / 10
# No limit on a state is further than this from the origin.
REACH = 2.0


class Register(rg.Block):
    """A sampled lag whose output is its state of the same name."""

    weight: float
    start: float
    dt: float
    offset: float

    inputs, outputs = ("u",), ("y",)

    def __post_init__(self):
        self.states = {"y": self.start}

    def update(self, t, x, u):
        return {"y": x.y + self.weight * (u.u - x.y)}


class Sampled(rg.Block):
    """A source that reads `shape(t)` at its own ticks."""

    shape: object
    dt: float
    offset: float

    outputs = ("y",)

    def output(self, t, x, u):
        return {"y": self.shape(t)}


class Warped(rg.Block):
    """y = u, off by at most `error` in a way that cannot be traced."""

    error: float
    origin: float
    unit: float

    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        return {"y": u.u + 0.99 * self.error * math.erf(4 * (u.u - self.origin) / self.unit)}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0), self.error)


class WarpedLag(rg.Block):
    """A lag whose input is off by at most `error`, and so its output too."""

    error: float
    origin: float
    unit: float
    lag: float

    inputs, outputs = ("u",), ("y",)

    def __post_init__(self):
        self.states = {"x": self.origin}

    def output(self, t, x, u):
        return {"y": x.x}

    def derivative(self, t, x, u):
        warp = 0.99 * self.error * np.sin(3 * (x.x - self.origin) / self.unit)
        return {"x": (u.u + warp - x.x) / self.lag}

    def design_model(self):
        return rg.DesignModel(lag_block(self.lag, self.origin), self.error)


def lag_block(lag, start):
    return blocks.StateSpace(-1 / lag, 1 / lag, 1, x0=start)


@dataclass
class Path:
    """A scalar signal, origin + unit * value, and the `stages` that it has passed, by name.

    `held` says that it changes only at ticks, and `error` is what a design model may claim.
    """

    diagram: rg.Diagram
    signal: object
    origin: float
    unit: float
    held: bool
    error: float = 0.0
    stages: dict = field(default_factory=dict)

    def through(self, name, block):
        self.signal = (self.signal >> self.diagram.add(name, block)).y
        self.stages[name], self.held = block, block.dt is not None

    def at(self, value):
        return self.origin + self.unit * value

    def value(self):
        return (self.signal - self.origin) / self.unit


def _period(rng):
    return PERIOD / rng.choice([1, 2, 5])


def _late_clock(rng):
    dt = _period(rng)
    return {"dt": dt, "offset": round(GRID * rng.integers(1, round(dt / GRID)), 9)}


def _rate_limiter(path, rng):
    rising, falling = path.unit * rng.uniform(4, 10, 2)
    dt = _period(rng) if rng.uniform() < 0.6 else None
    path.through("slew", blocks.RateLimiter(rising, falling, x0=path.origin, lag=0.08, dt=dt))


def _saturation(path, rng):
    lower = path.at(-rng.uniform(0.4, 1.2)) if rng.uniform() < 0.8 else None
    held = path.held
    path.through("clip", blocks.Saturation(lower, path.at(rng.uniform(0.4, 1.2))))
    path.held = held


def _fast_hold(path, rng):
    path.through("fast", blocks.ZeroOrderHold(PERIOD / rng.choice([2, 5])))


def _late_hold(path, rng):
    path.through("late", blocks.ZeroOrderHold(**_late_clock(rng)))


def _late_unit_delay(path, rng):
    path.through("memory", blocks.UnitDelay(x0=path.origin, **_late_clock(rng)))


def _late_register(path, rng):
    path.through("register", Register(rng.uniform(0.6, 1), path.origin, **_late_clock(rng)))


def _sampled_delay(path, rng):
    dt = _period(rng)
    path.through("queue", blocks.TransportDelay(dt * rng.integers(1, 3), path.origin, dt))


def _held_delay(path, name, periods):
    if not path.held:
        path.through(f"{name}_hold", blocks.ZeroOrderHold(PERIOD))
    path.through(name, blocks.TransportDelay(round(periods * PERIOD, 9), path.origin))


def _whole_delay(path, rng):
    _held_delay(path, "whole", rng.integers(1, 3))


def _fractional_delay(path, rng):
    _held_delay(path, "fraction", rng.integers(2) + rng.integers(5, 96) / 100)


def _static_model(path, rng):
    path.through("warp", Warped(path.error * path.unit, path.origin, path.unit))


def _dynamic_model(path, rng):
    lag = rng.uniform(0.05, 0.15)
    path.through("drive", WarpedLag(path.error * path.unit, path.origin, path.unit, lag))


STAGES = {
    "rate limiter": _rate_limiter,
    "saturation": _saturation,
    "fast hold": _fast_hold,
    "offset hold": _late_hold,
    "offset unit delay": _late_unit_delay,
    "offset state as output": _late_register,
    "sampled delay": _sampled_delay,
    "whole delay of a held signal": _whole_delay,
    "fractional delay of a held signal": _fractional_delay,
    "static design model": _static_model,
    "dynamic design model": _dynamic_model,
}


def continuous_delay(path, rng):
    """Delay a signal whose slope is bounded; the true error of the Pade model, in path units."""
    delay, lag, most = rng.uniform(0.08, 0.2), 0.3, 1.1 * REACH

    def step_error(s):
        pade = 1 - 4 * math.sqrt(3) * math.exp(-3 * s) * math.sin(math.sqrt(3) * s)
        return abs(pade - 1 if s > 1 else pade)

    # The error is the input's slope convolved with the error of the step response.
    error = delay * quad(step_error, 0, 12, points=[1], epsabs=1e-4)[0] * 2 * most / lag
    path.through("pipe_clip", blocks.Saturation(path.at(-most), path.at(most)))
    path.through("pipe_lag", lag_block(lag, path.origin))
    path.through("pipe", blocks.TransportDelay(delay, path.origin, error=error * path.unit))
    return error


# Functions of one state, each within 1 of a straight line over the state's reach.
RESIDUALS = {
    "residual sin": lambda x: np.sin(3 * x),
    "residual tanh": lambda x: np.tanh(4 * x),
    "residual cubic": lambda x: x**3 / 4,
    "residual abs": lambda x: abs(x - 0.1),
    "residual sqrt": lambda x: 3 * (np.sqrt(x + 1.1 * REACH) - 1.5),
}

# Functions of two states, which a plant has in it and a controller takes out again.
CANCELLED = {
    "cancelled sin": lambda a, b: np.sin(2 * a + b),
    "cancelled product": lambda a, b: a * b * (1 - a),
}


def _sine(rng, size):
    frequency, phase = rng.uniform(0.2, 2), rng.uniform(0, 6)
    return (
        blocks.Sine(size, frequency, phase),
        lambda t: size * np.sin(2 * np.pi * frequency * t + phase),
    )


def _step(rng, size):
    time = rng.uniform(1, 3)
    return blocks.Step(time, -size, size), lambda t: np.where(t >= time, size, -size)


def _pulse(rng, size):
    period, duty = rng.uniform(0.3, 1.5), rng.uniform(0.05, 0.7)
    return (
        blocks.Pulse(period, duty, size),
        lambda t: np.where(t / period - np.floor(t / period) < duty, size, 0.0),
    )


def _sampled_source(rng, size):
    wave = _sine(rng, size)[1]
    source = off_the_ticks(rng, wave)

    def shape(t):
        return wave(
            np.maximum(np.floor((t - source.offset) / source.dt), 0) * source.dt + source.offset
        )

    return source, shape


def off_the_ticks(rng, shape):
    dt = PERIOD * rng.choice([0.7, 1.0, 2.0, 3.0])
    return Sampled(shape, round(dt, 9), rng.choice([0.0, 0.03]) if dt != PERIOD else 0.03)


# Each gives a source block, and the same as a function of time.
LOADS = {
    "sine load": _sine,
    "step load": _step,
    "pulse load": _pulse,
    "sampled load": _sampled_source,
}
