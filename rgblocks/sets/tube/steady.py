"""Which steady commands look safe, and moving towards a reference among them. It only proposes."""

from __future__ import annotations

from dataclasses import dataclass

import daqp
import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Kernel
from rgblocks.sets.tube.rests import Tangent, moved_to

TARGET_ROUNDS = 60
# In strides: a goal further off than this counts as a direction.
FAR_STRIDES = 1e4
# In strides: moves are whole numbers of this. A tube's work can turn on a command's last digit,
# which would otherwise depend on the solver.
GRAIN = 2.0**-24
# In strides: a shorter move is made only if it reaches r.
FINEST = 1e-5
# A stride of any reference costs at least this share of the dearest one's.
_LEAST_COST = 1e-6


def conditioned(weights: Array, strides: Array) -> Array:
    """Beside a reference in Pa, one in kg/s would be lost in a QP's rounding, and stay put."""
    return np.maximum(weights, _LEAST_COST * float((weights * strides**2).max()) / strides**2)


def in_grains(move: Array, strides: Array) -> Array:
    return np.rint(move / (GRAIN * strides)) * (GRAIN * strides)


def shortened(way: Array, strides: Array, most: float) -> Array:
    """`way`, cut to at most that many strides along each axis. Nothing overflows."""
    size = np.abs(way).max()
    length = np.abs(way / size / strides).max() if size else 0.0
    return way if length <= most / (size or 1.0) else way / size * (most / length)


def best_move(
    way: Array, rows: Array, rooms: Array, weights: Array, strides: Array, most: float
) -> Array | None:
    """The move nearest to `way` with rows @ move <= rooms and each entry within `most` strides."""
    reach = most * strides
    cost, finite = weights * reach**2 / (weights * reach**2).max(), np.isfinite(rooms)
    ones, count = np.ones(len(way)), int(finite.sum())
    found, _, flag, _ = daqp.solve(
        np.diag(cost),
        -cost * way / reach,
        np.ascontiguousarray(rows[finite] * reach),
        np.append(ones, rooms[finite]),
        np.append(-ones, np.full(count, -1e30)),
        np.zeros(len(way) + count, dtype=np.intc),
        primal_tol=1e-10,
    )
    return in_grains(found * reach, strides) if flag > 0 else None


@dataclass(frozen=True, eq=False)
class SteadyCommands:
    kernel: Kernel
    strides: Array
    margin: float

    def excess(self, rest: Tangent) -> Array:
        return rest.over / self.kernel.scales + self.margin

    def holds(self, rest: Tangent) -> bool:
        return bool(self.excess(rest).max() <= 0)

    def nearest(
        self, rest: Tangent, r: Array, weights: Array, rounds: int = TARGET_ROUNDS
    ) -> Tangent:
        """A rest nearer to r, by QPs on the linearised limits; from an unsafe one, a safer one."""
        kernel, tape, reach = self.kernel, self.kernel.tape, 1.0
        weights = conditioned(weights, self.strides)
        for _ in range(rounds):
            way = shortened(r / 2 - rest.v / 2, self.strides, FAR_STRIDES) * 2
            rows = tape.sides(rest.limit_gain)[:, : tape.commands] / kernel.scales[:, None]
            excess = self.excess(rest)
            safe = excess.max() <= 0
            # Aiming a little inside leaves room for the limits' curvature.
            rooms = np.maximum(-excess - self.margin / 2, np.minimum(-excess, 0.0) * 1.1)
            reach = max(reach, 0.0 if safe else _needed(rows * self.strides, excess))
            move = best_move(way, rows, rooms, weights, self.strides, reach)
            if move is None:
                break
            moved = np.abs(move / self.strides).max()
            arrived = np.abs((move - way) / self.strides).max() < GRAIN
            if safe and (not way.any() or (moved < FINEST and not arrived)):
                break
            found = self._restored(moved_to(kernel, rest, r if arrived else rest.v + move))
            if found is not None and self._is_better(found, rest, way, weights):
                rest, reach = found, 2 * reach
            elif not safe or moved < FINEST:
                break
            else:
                reach = moved / 3  # which is never half way between two grains
        return rest

    def _restored(self, rest: Tangent | None) -> Tangent | None:
        """One step back to the limits, where their curvature has carried a move past them."""
        if rest is None or self.holds(rest):
            return rest
        tape, scales = self.kernel.tape, self.kernel.scales
        rows = tape.sides(rest.limit_gain)[:, : tape.commands] / scales[:, None]
        rooms = -self.excess(rest) - self.margin / 4
        move = best_move(0 * rest.v, rows, rooms, self.strides**-2.0, self.strides, 1e3)
        return rest if move is None else moved_to(self.kernel, rest, rest.v + move)

    def _is_better(self, new: Tangent, old: Tangent, way: Array, weights: Array) -> bool:
        if not self.holds(old):
            return bool(self.excess(new).max() < self.excess(old).max())
        move = new.v - old.v
        return self.holds(new) and bool(weights * move @ (2 * way - move) > 0)


def _needed(rows: Array, excess: Array) -> float:
    """A reach with which every passed side could be mended."""
    passed = excess > 0
    return float(10 * (excess[passed] / (np.abs(rows[passed]).max(axis=1) + 1e-12)).max())
