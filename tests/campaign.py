"""`draw(seed)`: a random governed diagram, the settings of a run, and what they are made of.

    r -> governor -> stages -> plant -> limits
                                 ^  |
            loads, feedback through stages, observer

The diagram is in random units about an origin that may be far away. Everything else here is in
units of 1 about 0, where the loop starts at rest.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from campaign_parts import (
    CANCELLED,
    GRID,
    LOADS,
    REACH,
    RESIDUALS,
    STAGES,
    Path,
    continuous_delay,
    off_the_ticks,
)
from random_loops import PERIOD, RandomLoop, evaluate
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import rgblocks as rg
from rgblocks import blocks

DURATION = 4.0
# How far all that the governor cannot predict may move a state, taken together.
BUDGET = 0.08
# Below 1, so that the loop is stable whatever stages its feedback passes.
FEEDBACK_GAIN = 0.25

GOVERNORS = {
    "scalar governor": blocks.ReferenceGovernor,
    "decaying governor": lambda **shared: blocks.ReferenceGovernor(0.85, **shared),
    "command governor": blocks.CommandGovernor,
    "extended governor": lambda **shared: blocks.ExtendedCommandGovernor(3, 0.5, **shared),
    "tracking governor": lambda **shared: blocks.ExtendedCommandGovernor(3, 0.5, 1.0, **shared),
}
# A loop has one feature of each of these groups,
CHOICES = (
    tuple(GOVERNORS),
    ("always", "samples"),
    ("continuous plant", "sampled plant"),
    tuple(f"{n} states" for n in range(1, 7)),
    tuple(f"degree {n}" for n in range(1, 4)),
    ("undisturbed", "box disturbance", "polytope disturbance"),
)
# and each of these by its own chance.
CHANCES = {
    "two references": 0.3,
    "uncertain limits": 0.7,
    "huge reference": 0.1,
    "far origin": 0.2,
    "observer": 0.15,
    "estimates": 0.15,
    "continuous delay": 0.1,
    "uncertain gain": 0.1,
    "exact feedforward": 0.1,
    "sampled feedforward": 0.1,
    **dict.fromkeys([*STAGES, *RESIDUALS, *CANCELLED, *LOADS], 0.1),
    "ringing plant": 0.3,
}
FEATURES = frozenset(CHANCES).union(*CHOICES)
_UNPREDICTABLE = {
    *RESIDUALS,
    *LOADS,
    "box disturbance",
    "polytope disturbance",
    "continuous delay",
    "uncertain gain",
    "sampled feedforward",
    "static design model",
    "dynamic design model",
    "estimates",
}


@dataclass(frozen=True)
class Limit:
    """lower <= value(x, v, w) <= upper. The arguments have a row an element and a column a time;
    the value has a column a time, and a row for each corner of any uncertain parameters."""

    name: str
    value: Callable
    lower: float
    upper: float


def draw(seed, without=()):
    """Run it with `loop.diagram.compile().simulate(**loop.settings)`."""
    rng = np.random.default_rng([seed, 1])
    features = [group[rng.integers(len(group))] for group in CHOICES]
    features += [name for name, chance in CHANCES.items() if rng.uniform() < chance]
    if "1 states" in features:
        without = {*without, "two references", "ringing plant"}
    return GovernedLoop(seed, [name for name in features if name not in without])


class GovernedLoop:
    """`diagram`, `settings` and `features`, and the facts needed to judge a run of them.

    The plant is dx/dt = flow x + gain u + push (load + w[0]) + stir w[1], or that with its inputs
    held for `plant_dt`. The load is the sum of `loads`, each f(t, x), and of what is fed back.
    """

    def __init__(self, seed, features):
        self.features, self._rng = features, np.random.default_rng([seed, 2])
        self._share = BUDGET / max(2, len(_UNPREDICTABLE.intersection(features)))
        self.diagram = rg.Diagram(f"loop{seed}")
        self.settings = {"t_end": DURATION, "dt": GRID, "seed": seed, "parameters": {}}
        self.limits, self.loads, self._load_signals = [], [], []
        self._draw_plant(seed)
        self._add_plant()
        self._add_governor()
        self._add_disturbance()
        self._add_stages()
        self._add_residuals()
        self._add_loads()
        if "observer" in features:
            self._add_observer()
        load = sum(self._load_signals, start=self._w[0])
        load >> self._plant.u[self.references]
        self._w[1] >> self._plant.u[self.references + 1]
        self._add_limits()

    def _drawn(self, names):
        return [name for name in names if name in self.features]

    def _draw_plant(self, seed):
        rng, states, degree = self._rng, *(self._drawn(group)[0] for group in CHOICES[3:5])
        self._core = core = RandomLoop(
            seed,
            states=int(states.split()[0]),
            references=2 if "two references" in self.features else 1,
            degree=int(degree.split()[1]),
        )
        self.states, self.references = core.n, core.references
        self.flow, self.gain = core.flow, core.gain
        if "ringing plant" in self.features:
            # A mode of about a third of the sampling rate shows up any fault in timing.
            a, b = np.linalg.qr(rng.standard_normal((core.n, 2)))[0].T
            flow = core.flow + rng.uniform(12, 25) * (np.outer(a, b) - np.outer(b, a))
            self.flow = flow - (np.linalg.eigvals(flow).real.max() + 3) * np.eye(core.n)
            self.gain = self.flow @ np.linalg.solve(core.flow, core.gain)
        self.push, self.stir = (self._unit_effect(b) for b in rng.standard_normal((2, core.n)))
        sampled = "sampled plant" in self.features
        self.plant_dt = PERIOD / rng.choice([1, 2]) if sampled else None
        self.x_unit, self.v_unit, (self._limit_unit,) = np.split(core.units, [core.n, -1])
        far = "far origin" in self.features
        self.distance = 10 ** min(rng.uniform(3, 10.5), 9) if far else 0.0
        rest = self.distance * rng.choice([-1, 1], self.references)
        self.v_origin = self.v_unit * rest
        self.x_origin = self.x_unit * np.linalg.solve(-self.flow, self.gain @ rest)

    def _unit_effect(self, column):
        """Scaled so that an input within 1 moves no state by more than about 1."""
        step, response, area = expm(self.flow * 0.02), column, 0.0
        for _ in range(400):
            response, area = step @ response, area + 0.02 * np.abs(response)
        return column / area.max()

    def matrices(self):
        """A and B of the plant, from (u, load, w[1])."""
        B = np.column_stack([self.gain, self.push, self.stir])
        if self.plant_dt is None:
            return self.flow, B
        A = expm(self.flow * self.plant_dt)
        return A, np.linalg.solve(self.flow, A - np.eye(self.states)) @ B

    def _matrices_in_units(self):
        (A, B), rows = self.matrices(), self.x_unit[:, None]
        return rows * A / self.x_unit, rows * B / [*self.v_unit, 1, 1]

    def _add_plant(self):
        d, (A, B), n = self.diagram, self._matrices_in_units(), self.states
        terms = [CANCELLED[name] for name in self._drawn(CANCELLED)]
        pair = self._rng.integers(n, size=2)

        def inner(x):
            a, b = ((x[i] - self.x_origin[i]) / self.x_unit[i] for i in pair)
            return sum(term(a, b) for term in terms)

        def motion(t, x, u):
            return A @ x + B @ u + B[:, self.references] * inner(x)

        if not terms:
            block = blocks.StateSpace(A, B, np.eye(n), x0=self.x_origin, dt=self.plant_dt)
        elif self.plant_dt is None:
            block = blocks.ODE(motion, self.x_origin, B.shape[1])
        else:
            block = blocks.DifferenceEquation(motion, self.x_origin, self.plant_dt, B.shape[1])
        self._plant = plant = d.add("plant", block)
        self._x = [(plant.y[i] - self.x_origin[i]) / self.x_unit[i] for i in range(n)]
        if terms:
            both, cancel = (
                d.add("pair", blocks.Mux([1, 1])),
                blocks.Function(lambda x: -sum(term(x[0], x[1]) for term in terms), 2, 1),
            )
            self._x[pair[0]] >> both.u1
            self._x[pair[1]] >> both.u2
            self._load_signals.append((both >> d.add("cancel", cancel)).y)

    def _add_governor(self):
        d, rng, m = self.diagram, self._rng, self.references
        way = rng.standard_normal(m)
        far = 10 ** (rng.uniform(6, 21) if "huge reference" in self.features else rng.uniform(1, 3))
        values = [rng.uniform(-1, 1, m), far * way, far * way, rng.uniform(-5, 5, m) - 5 * way]
        self.reference = blocks.Recorded(
            [0, 0.25, 2.25, 2.45],
            self.v_origin + self.v_unit * np.array(values) / np.linalg.norm(way),
            hold=bool(rng.uniform() < 0.7),
        )
        source = self.reference
        if rng.uniform() < 0.3:
            source, self.settings["reference"] = blocks.Constant(self.v_origin), self.reference
        estimated = "estimates" in self.features
        self.estimate_error = self._share * rng.uniform(0.05, 0.2, self.states) if estimated else 0
        bound = self.estimate_error * self.x_unit
        block = GOVERNORS[self._drawn(GOVERNORS)[0]](
            dt=PERIOD,
            enforce=self._drawn(CHOICES[1])[0],
            estimates={"plant.x": bound} if estimated else None,
        )
        self._governor = governor = d.add("gov", block)
        d.add("r", source) >> governor.r
        if estimated:
            # The rest of the bound is for rounding at a far origin.
            error = d.add("sensor", blocks.Disturbance(-0.99 * bound, 0.99 * bound, PERIOD))
            self._plant.y + error.y >> governor.x_hat

    def _add_disturbance(self):
        rng, size = self._rng, self._share / 2
        dt = [None, PERIOD, PERIOD / 2][rng.integers(3)]
        self.settings["disturbances"] = "random" if rng.uniform() < 0.25 else "adversarial"
        if "box disturbance" in self.features:
            self.corners = size * np.array([[-1, 0], [-1, 1], [1, 0], [1, 1]])
            block = blocks.Disturbance(self.corners[0], self.corners[-1], dt)
        elif "polytope disturbance" in self.features:
            self.corners = size * np.array([[-0.5, -0.5], [1.2, 0], [0, 1]])
            block = blocks.PolytopeDisturbance(self.corners, dt)
        else:
            self.corners, block = np.zeros((1, 2)), blocks.Constant([0, 0])
        self._w = self.diagram.add("w", block).y

    def _state_path(self, i):
        held = self.plant_dt is not None
        return Path(self.diagram, self._plant.y[i], self.x_origin[i], self.x_unit[i], held)

    def _add_stages(self):
        """Each stage goes between a command and the plant, or into the feedback of one state."""
        rng, v = self._rng, self._governor.v
        self.commands = [
            Path(self.diagram, v[i], self.v_origin[i], self.v_unit[i], True, self._share)
            for i in range(self.references)
        ]
        self.fed_back = int(rng.integers(self.states))
        self.feedback = self._state_path(self.fed_back)
        self.feedback.error = self._share / FEEDBACK_GAIN
        # A rate limiter comes first: after a design model's error no governor keeps it inactive.
        order = sorted(rng.permutation(self._drawn(STAGES)), key=lambda n: n != "rate limiter")
        for name in order:
            command = self.commands[rng.integers(self.references)]
            STAGES[name](command if rng.uniform() < 0.65 else self.feedback, rng)
        for i, path in enumerate(self.commands):
            path.signal >> self._plant.u[i]
        self.feedback_gain = FEEDBACK_GAIN * rng.choice([-1, 1]) if self.feedback.stages else 0.0
        if self.feedback.stages:
            self._load_signals.append(self.feedback_gain * self.feedback.value())
        self.paths = [*self.commands, self.feedback]
        if "continuous delay" in self.features:
            self.paths.append(pipe := self._state_path(rng.integers(self.states)))
            error = continuous_delay(pipe, rng)
            self._load_signals.append(self._share / error * pipe.value())
        # Until its first tick a hold with an offset would give 0, which may be far away.
        for path in self.paths:
            if "late" in path.stages:
                self.settings["x0"] = {"late.y": path.origin}

    def _add_residuals(self):
        d, rng = self.diagram, self._rng
        for name in self._drawn(RESIDUALS):
            i, size, term = rng.integers(self.states), self._signed_share(), RESIDUALS[name]
            block = d.add(name.replace(" ", "_"), blocks.Function(term))
            self._load_signals.append(size * (self._x[i] >> block).y)
            self.loads.append(lambda t, x, i=i, size=size, term=term: size * term(x[i]))
        if "uncertain gain" in self.features:
            j, spread = rng.integers(self.states), self._share / REACH
            gain, value = self._uncertain("gain", 0.1 - spread, 0.1 + spread)
            self._load_signals.append((self._x[j] >> d.add("leak", blocks.Gain(gain))).y)
            self.loads.append(lambda t, x: value * x[j])

    def _signed_share(self):
        return self._share * self._rng.choice([-1, 1])

    def _uncertain(self, name, lower, upper):
        """A parameter, and the end of its range that the run takes."""
        value = self.settings["parameters"][name] = self._rng.choice([lower, upper])
        return rg.Uncertain((lower + upper) / 2, lower=lower, upper=upper, name=name), value

    def _add_loads(self):
        d, rng, kinds = self.diagram, self._rng, list(LOADS.values())
        for name in self._drawn(LOADS):
            source, shape = LOADS[name](rng, self._signed_share())
            self._load_signals.append(d.add(name.replace(" ", "_"), source).y)
            self.loads.append(lambda t, x, shape=shape: shape(t))
        if "exact feedforward" in self.features:
            # Too large for the limits, unless it is seen to cancel.
            load = d.add("known_load", kinds[rng.integers(len(kinds))](rng, 2 * REACH)[0])
            self._load_signals += [load.y, (load >> d.add("exact", blocks.Gain(-1.0))).y]
        if "sampled feedforward" in self.features:
            source, shape = kinds[rng.integers(3)](rng, self._share / 2)
            table = d.add("table", off_the_ticks(rng, shape))
            self._load_signals.append(d.add("tabled_load", source).y - table.y)

    def _add_observer(self):
        """It reads one mix of the states and knows of no load but its own feedback."""
        d, rng, n, m = self.diagram, self._rng, self.states, self.references
        A, C, eye = self.matrices()[0], rng.standard_normal((1, n)), np.eye(n)
        if self.plant_dt is None:
            L = solve_continuous_are(A.T, C.T, 4 * eye, 1) @ C.T
        else:
            P = solve_discrete_are(A.T, C.T, 0.04 * eye, 1)
            L = A @ P @ C.T / (1 + C @ P @ C.T)
        (A, B), C, L = self._matrices_in_units(), C / self.x_unit, L * self.x_unit[:, None]
        block = blocks.LuenbergerObserver(
            A, B[:, : m + 1], C, L, x0=self.x_origin, dt=self.plant_dt
        )
        observer, i = d.add("observer", block), rng.integers(n)
        self._plant.y >> d.add("meter", blocks.Gain(C)) >> observer.y
        feedback = -FEEDBACK_GAIN * (observer.x_hat[i] - self.x_origin[i]) / self.x_unit[i]
        for j, signal in enumerate([*(path.signal for path in self.commands), feedback]):
            signal >> observer.u[j]
        self._load_signals.append(feedback)

    def _add_limits(self):
        d, core, y = self.diagram, self._core, self._plant.y
        lower, upper = core.lower * self.x_unit, core.upper * self.x_unit
        if self._rng.uniform() < 0.5:
            d.constrain("box", y, self.x_origin + lower, self.x_origin + upper)
        else:
            d.constrain("box", y - self.x_origin, lower, upper)
        for i in range(self.states):
            self.limits.append(
                Limit(f"box[{i}]", lambda x, v, w, i=i: x[i], core.lower[i], core.upper[i])
            )
        used = {theta for terms, *_ in core.polynomials for _, theta, _ in terms} - {None}
        thetas, corners = dict.fromkeys(used, 1.0), np.ones((len(core.thetas), 1, 1))
        if "uncertain limits" in self.features:
            thetas = {i: self._uncertain(f"k{i}", *core.thetas[i])[0] for i in sorted(used)}
            corners = np.transpose(list(itertools.product(*core.thetas)))[:, :, None]
        v = [
            (self._governor.v[i] - self.v_origin[i]) / self.v_unit[i]
            for i in range(self.references)
        ]
        for i, (terms, low, high) in enumerate(core.polynomials):

            def curve(x, v, w, terms=terms, thetas=corners):
                return evaluate(terms, [*x, *v], thetas) + w[0] * x[0] + 0.2 * w[1]

            unit, signal = self._limit_unit, curve(self._x, v, self._w, thetas=thetas)
            d.constrain(f"curve{i}", signal * unit, low and low * unit, high * unit)
            self.limits.append(Limit(f"curve{i}", curve, low or -np.inf, high))

    def is_sample(self, t):
        """Which of the times are ticks of the governor or of a sampled block in its loop."""
        clocks = [(PERIOD, 0.0), (self.plant_dt or PERIOD, 0.0)]
        clocks += [(b.dt, b.offset) for path in self.paths for b in path.stages.values() if b.dt]
        return np.any([is_tick(t, dt, offset) for dt, offset in clocks], axis=0)


def is_tick(t, dt, offset=0.0):
    count = (t - offset) / dt
    return np.abs(count - np.round(count)) < 1e-9
