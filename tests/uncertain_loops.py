"""Seeded random loops with uncertain dynamics, and their simulation by matrix exponentials.

Of a compiled model the simulation uses only the governor and the names of the states.
"""

import itertools
import math

import numpy as np
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks

PERIOD = 0.2
GRID = 8
GOVERNORS = {
    "scalar": blocks.ReferenceGovernor,
    "command": blocks.CommandGovernor,
    "extended": lambda **settings: blocks.ExtendedCommandGovernor(2, **settings),
}
# What is slow to compile is drawn less often.
CHOICES = (
    {"scalar": 0.7, "command": 0.18, "extended": 0.12},
    {"always": 0.45, "samples": 0.55},
    {"state space": 0.55, "transfer function": 0.45},
    {"continuous": 0.5, "sampled": 0.35, "sampled twice a period": 0.15},
    {"1 parameter": 0.72, "2 parameters": 0.2, "3 parameters": 0.08},
)
CHANCES = {
    "integral action": 0.2,
    "gain in front": 0.3,
    "two references": 0.2,
    "delayed command": 0.12,
    "delayed input": 0.3,
    "disturbance": 0.2,
    "polynomial limit": 0.15,
    "one-sided limit": 0.3,
}
FEATURES = {*itertools.chain(*CHOICES), *CHANCES, "multiplying", "dividing", "shared"}


class UncertainLoop:
    """A plant under P or PI control. `ratios` are the parameters over their nominal values."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        chosen = [str(rng.choice(list(options), p=list(options.values()))) for options in CHOICES]
        self.kind, self.enforce, form, timing, count = chosen
        self.features = {*chosen, *(name for name, p in CHANCES.items() if rng.uniform() < p)}
        self.rational = form == "transfer function"
        self.dt = {"continuous": None, "sampled": PERIOD}.get(timing, PERIOD / 2)
        if self.rational:
            self.features -= {"two references"}
        if self.dt is None:
            self.features -= {"delayed input"}
        if self.has("two references"):
            self.features -= {"integral action", "delayed command", "delayed input"}
        if self.has("delayed input"):
            self.features -= {"delayed command"}
        self.m = 2 if self.has("two references") else 1
        memories = self.features & {"integral action", "delayed command", "delayed input"}
        self.n = int(rng.integers(self.m, min(3, 4 - len(memories)) + 1))
        self.nominal = 10.0 ** rng.uniform(-2, 2, int(count[0]))
        self.ranges = 1 + rng.uniform(0.03, 0.3, (len(self.nominal), 2)) * [-1, 1]
        self._lay_out()
        self._draw_dynamics()
        while not self._settles():
            self._draw_dynamics()
        self.features |= {"dividing" if power < 0 else "multiplying" for *_, power in self.uses}
        if len(self.uses) > len(self.nominal):
            self.features.add("shared")
        self._draw_limits()

    def has(self, feature):
        return feature in self.features

    def _lay_out(self):
        """The simulated vector: `late` is v as the controller sees it, `queued` the next u."""
        sizes = {"x": self.n, "w": 1} | dict.fromkeys(("sum", "v", "late", "u", "queued"), self.m)
        self.size = sum(sizes.values())
        rows = np.split(np.eye(self.size), np.cumsum(list(sizes.values()))[:-1])
        self.pick = dict(zip(sizes, rows, strict=True))

    def _draw_dynamics(self):
        rng, n, m = self.rng, self.n, self.m
        A = 2 * rng.standard_normal((n, n))
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.7, 3)) * np.eye(n)
        if self.rational:
            bottom = np.poly(A)
            top = np.append(rng.uniform(-0.2, 0.4, rng.integers(min(n, 2))), 1.0) * bottom[-1]
            self.entries = np.concatenate([bottom, top])
        else:
            rests = np.vstack([np.eye(m), np.zeros((n - m, m))]) + 0.3 * rng.normal(size=(n, m))
            self.entries = np.hstack([A, -A @ rests]).ravel()
        count = len(self.nominal)
        owners = [*range(count), *rng.integers(count, size=rng.integers(3))]
        self.uses = [
            (int(rng.integers(len(self.entries))), int(owner), int(rng.choice([1, -1])))
            for owner in owners
        ]
        self.kp, self.ki = rng.uniform(0.1, 1.2), rng.uniform(0.6, 2)

    def plant_numbers(self, ratios):
        """(numerator, denominator) or (A, B), of floats or of uncertain parameters."""
        entries = self.entries.tolist()
        for place, owner, power in self.uses:
            ratio = ratios[owner]
            entries[place] = entries[place] * ratio if power > 0 else entries[place] / ratio
        n, width = self.n, self.n + self.m
        if self.rational:
            return entries[n + 1 :], entries[: n + 1]
        rows = [entries[i * width : (i + 1) * width] for i in range(n)]
        return [row[:n] for row in rows], [row[n:] for row in rows]

    def plant_matrices(self, ratios):
        first, second = map(np.array, self.plant_numbers(ratios))
        if not self.rational:
            return first, second, np.eye(self.n)
        A = np.vstack([-second[1:] / second[0], np.eye(self.n - 1, self.n)])
        return A, np.eye(self.n, 1), np.pad(first, (self.n - len(first), 0))[None] / second[0]

    def period_maps(self, ratios):
        """For each step of the grid, the ticks at its start; the flow over a step; the rows of the
        signals (y, u)."""
        (A, B, C), pick, eye = self.plant_matrices(ratios), self.pick, np.eye(self.size)
        y = C @ pick["x"]
        v = pick["late" if self.has("delayed command") else "v"]
        error = v - y[: self.m]
        integral = self.has("integral action")
        law = self.kp * error + (self.ki * pick["sum"] if integral else v)
        u = law if self.dt is None else pick["u"]
        pushed = (ratios[0] if self.has("gain in front") else 1.0) * u + pick["w"]
        flow = pick["x"].T @ (A @ pick["x"] + B @ pushed)
        if integral and self.dt is None:
            flow += pick["sum"].T @ error

        def assigning(**rows):
            return eye + sum(pick[name].T @ (row - pick[name]) for name, row in rows.items())

        ticks = [eye] * GRID
        ticks[GRID // 2] = assigning(late=pick["v"])
        if self.dt is not None:
            rows = {"u": pick["queued"], "queued": law} if self.has("delayed input") else {"u": law}
            if integral:
                rows["sum"] = pick["sum"] + self.dt * error
            for i in range(0, GRID, round(GRID * self.dt / PERIOD)):
                ticks[i] = assigning(**rows) @ ticks[i]
        return ticks, expm(flow * PERIOD / GRID), np.vstack([y, u])

    def _over_a_period(self, ratios):
        ticks, move, signals = self.period_maps(ratios)
        return np.linalg.multi_dot([m for tick in ticks[::-1] for m in (move, tick)]), signals

    def _settles(self):
        names = ["x", "u", *(["sum"] if self.has("integral action") else [])]
        names += ["queued"] if self.has("delayed input") else []
        own = np.vstack([self.pick[name] for name in names if name != "u" or self.dt])
        return all(
            np.abs(np.linalg.eigvals(own @ self._over_a_period(ratios)[0] @ own.T)).max() < 0.92
            for ratios in itertools.product(*([low, 1.0, high] for low, high in self.ranges))
        )

    def _step_response(self, ratios, source):
        step, signals = self._over_a_period(ratios)
        states = itertools.accumulate(range(40), lambda z, _: step @ z, initial=source)
        return np.array(list(states)) @ signals.T

    def _draw_limits(self):
        """Limits that a command of about 1 reaches, and a disturbance that leaves room in them."""
        rng, nominal = self.rng, np.ones(len(self.nominal))
        responses = [self._step_response(nominal, source) for source in self.pick["v"]]
        self.peaks = np.abs(responses).max(axis=(0, 1))
        others = [i for i in range(self.m, len(self.peaks)) if rng.uniform() < 0.5]
        self.limits = {
            f"signal{i}": ([(1.0, None, [i])], -rng.uniform(0.5, 1.5), rng.uniform(0.5, 1.5))
            for i in [*range(self.m), *others]
        }
        if self.has("one-sided limit"):
            terms, _, upper = self.limits["signal0"]
            self.limits["signal0"] = terms, None, upper
        if self.has("polynomial limit"):
            first, second = rng.integers(len(self.peaks), size=2).tolist()
            terms = [
                (rng.uniform(0.5, 1.5), 0, [first] * int(rng.integers(2, 4))),
                (rng.uniform(-1, 1), None, [first, second]),
                (rng.uniform(-1, 1), None, [second]),
            ]
            self.limits["curve"] = terms, -rng.uniform(0.6, 1.2), rng.uniform(0.6, 1.2)
        self.push, self.push_dt = 0.0, [None, PERIOD][rng.integers(2)]
        if self.has("disturbance"):
            moves = np.diff(self._step_response(nominal, self.pick["w"][0]), axis=0)
            self.push = rng.uniform(0.03, 0.1) / (np.abs(moves).sum(axis=0) / self.peaks).max()

    def value(self, terms, signals, ratios):
        return sum(
            math.prod(signals[i] / self.peaks[i] for i in factors)
            * (c if owner is None else c * ratios[owner])
            for c, owner, factors in terms
        )

    def diagram(self):
        ratios = [
            rg.Uncertain(value, lower=value * low, upper=value * high, name=f"p{i}") / value
            for i, (value, (low, high)) in enumerate(zip(self.nominal, self.ranges, strict=True))
        ]
        d, numbers = rg.Diagram("uncertain"), self.plant_numbers(ratios)
        plant = d.add(
            "plant",
            blocks.TransferFunction(*numbers)
            if self.rational
            else blocks.StateSpace(*numbers, np.eye(self.n)),
        )
        governor = GOVERNORS[self.kind](dt=PERIOD, enforce=self.enforce)
        v = (d.add("r", blocks.Constant(np.ones(self.m))) >> d.add("gov", governor)).v
        if self.has("delayed command"):
            v = (v >> d.add("late", blocks.TransportDelay(PERIOD / 2))).y
        error = v - plant.y[: self.m]
        if self.has("integral action"):
            total = error >> d.add("sum", blocks.Integrator(dt=self.dt))
            u = self.kp * error + self.ki * total.y
        else:
            u = self.kp * error + v
        if self.has("delayed input"):
            u = (u >> d.add("queued", blocks.UnitDelay(self.dt))).y
        elif self.dt is not None:
            u = (u >> d.add("hold", blocks.ZeroOrderHold(self.dt))).y
        pushed = (u >> d.add("gain", blocks.Gain(ratios[0]))).y if self.has("gain in front") else u
        if self.push:
            pushed = pushed + d.add("w", blocks.Disturbance(-self.push, self.push, self.push_dt)).y
        pushed >> plant
        signals = [plant.y[i] for i in range(len(self.peaks) - self.m)]
        signals += [u[i] for i in range(self.m)]
        for name, (terms, lower, upper) in self.limits.items():
            d.constrain(name, self.value(terms, signals, ratios), lower, upper)
        return d

    def trial_ratios(self):
        """Up to four corners of the box, and two points inside it."""
        corners = self.rng.permutation(list(itertools.product(*self.ranges)))[:4]
        return [*corners, *(self.rng.uniform(*self.ranges.T) for _ in range(2))]

    def reader(self, states, ratios):
        """The map from the simulated vector to the governor's x."""
        rows = []
        for name in states:
            block, index = name.split(".")[0], name.partition("[")[2].partition("]")[0]
            row = self.pick["x" if block == "plant" else block][int(index or 0)]
            if "(scaled)" in name:
                true, nominal = (self.plant_matrices(r)[2][0, -1] for r in (ratios, ratios**0))
                row = row * true / nominal
            rows.append(row)
        return np.array(rows)

    def references(self):
        """Far out of reach one way and then the other, then jumping about."""
        rng = self.rng
        way = rng.choice([-8.0, 8.0]) * np.append(1.0, rng.uniform(-1, 1, self.m - 1))
        jumps = np.repeat(rng.uniform(-5, 5, (5, self.m)), rng.integers(1, 6, 5), axis=0)
        return [*[way] * 15, *[-way] * 20, *jumps]

    def simulate(self, model, governor, ratios):
        """By limit, the share of the way to it that was used; and the count of fallbacks."""
        rng, pick = self.rng, self.pick
        (ticks, move, signals), read = self.period_maps(ratios), self.reader(model.states, ratios)
        z, w, seen, fallbacks = np.zeros(self.size), self.push, [], 0
        watched = range(0, GRID, round(GRID * (self.dt or PERIOD) / PERIOD))
        for k, r in enumerate(self.references()):
            v = (governor.step if k else governor.reset)(read @ z, r)
            z += pick["v"].T @ (v - pick["v"] @ z)
            fallbacks += governor.fallback
            for i, tick in enumerate(ticks):
                if self.push and (i == 0 or self.push_dt is None):
                    w = -w if rng.uniform() < (0.25 if self.push_dt else 0.03) else w
                    z += pick["w"][0] * (w - pick["w"] @ z)
                start = tick @ z
                z = move @ start
                if self.enforce == "always":
                    seen += [start, z.copy()]
                elif i in watched:
                    seen.append(start)
        shares = {}
        for name, (terms, lower, upper) in self.limits.items():
            values = self.value(terms, signals @ np.transpose(seen), ratios)
            shares[name] = max(values.max() / upper, values.min() / (lower or -np.inf))
        return shares, fallbacks
