"""A drawn loop simulated by SciPy. Of the compiled model it uses only the governor.

Terms that should cancel are left out, and disturbances and estimates are at their extremes.
"""

import numpy as np
from campaign import DURATION, is_tick
from campaign_parts import GRID
from random_loops import PERIOD
from scipy.integrate import solve_ivp

from rgblocks import blocks

# The governor would need states that only the compiler defines, or `loop.loads` lacks a term.
UNSUPPORTED = (
    "observer",
    "rate limiter",
    "offset state as output",
    "whole delay of a held signal",
    "fractional delay of a held signal",
    "continuous delay",
    "static design model",
    "dynamic design model",
    "sampled feedforward",
)


class _Stages:
    """Holds, sampled delays and saturations in a row, in units of 1 about 0."""

    def __init__(self, path):
        self.path, self.outputs = path, dict.fromkeys(path.stages, 0.0)
        self.used = {}
        self.queues = {
            name: [0.0] * np.size(block.states.get("x", [])) for name, block in path.stages.items()
        }

    def memory(self):
        found = {f"{name}.y": value for name, value in self.outputs.items()}
        for name, queue in self.queues.items():
            found.update({f"{name}.x[{i}]": value for i, value in enumerate(queue)})
            found.update({f"{name}.x": value for value in queue[:1]})
        return {name: self.path.at(value) for name, value in found.items()}

    def output(self, value, tick=None):
        """With `tick`, the stages that sample at that time do so."""
        for name, block in self.path.stages.items():
            if isinstance(block, blocks.Saturation):
                sides = (-np.inf if block.lower is None else block.lower, block.upper)
                lower, upper = (np.hstack(sides) - self.path.origin) / self.path.unit
                if tick is not None:
                    self.used[name] = max(self.used.get(name, 0), value / lower, value / upper)
                value = np.clip(value, lower, upper)
                continue
            if tick is not None and is_tick(tick, block.dt, block.offset):
                self.outputs[name], *self.queues[name] = [*self.queues[name], value]
            value = self.outputs[name]
        return value


def simulate(loop, model, governor, rng):
    """t, x, v and w on the grid, the share used of each saturation, and the count of fallbacks."""
    A, B = loop.matrices()
    commands, feedback = [_Stages(path) for path in loop.commands], _Stages(loop.feedback)
    x = following = np.zeros(loop.states)
    times, rows, fallbacks = np.arange(round(DURATION / GRID)) * GRID, [], 0

    def motion(t, x, u, w):
        load = sum(f(t, x) for f in loop.loads)
        load += loop.feedback_gain * feedback.output(x[loop.fed_back])
        return A @ x + B @ [*u, load + w[0], w[1]]

    for t in times:
        plant_ticks = loop.plant_dt is not None and is_tick(t, loop.plant_dt)
        x = following if plant_ticks or loop.plant_dt is None else x
        if is_tick(t, 5 * PERIOD):
            w = rng.choice(loop.corners)
        if is_tick(t, PERIOD):
            error = 0.99 * loop.estimate_error * rng.choice([-1, 1], loop.states)
            seen = loop.x_origin + loop.x_unit * (x + error)
            known = {"plant.x": seen[0], **{f"plant.x[{i}]": s for i, s in enumerate(seen)}}
            for stages in (*commands, feedback):
                known.update(stages.memory())
            r = loop.reference.values[np.searchsorted(loop.reference.times, t, "right") - 1]
            law = governor.step if t else governor.reset
            v = (law([known[name] for name in model.states], r) - loop.v_origin) / loop.v_unit
            fallbacks += governor.fallback
        u = [stages.output(value, t) for stages, value in zip(commands, v, strict=True)]
        feedback.output(x[loop.fed_back], t)
        rows.append((x, v, w))
        if plant_ticks:
            following = motion(t, x, u, w)
        elif loop.plant_dt is None:
            flow = solve_ivp(
                motion,
                (t, t + GRID),
                x,
                "DOP853",
                args=(u, w),
                rtol=1e-10,
                atol=1e-11,
                first_step=GRID / 1.001,
            )
            following = flow.y[:, -1]
    used = {name: most for stages in (*commands, feedback) for name, most in stages.used.items()}
    return times, *(np.transpose(column) for column in zip(*rows, strict=True)), used, fallbacks
