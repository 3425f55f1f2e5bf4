"""State-space forms of rational functions, and the check that one has the right response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rgblocks.blocks.linear import TransferFunction
from rgblocks.blocks.rational import Complexes, Matrix, Rational, Reals, probes, response


class Realisation(NamedTuple):
    A: Reals
    B: Reals
    C: Reals
    D: Reals

    @property
    def order(self) -> int:
        return len(self.A)

    def transposed(self) -> Realisation:
        return Realisation(self.A.T, self.C.T, self.B.T, self.D.T)

    def placed(self, outputs: Reals, inputs: Reals) -> Realisation:
        """The system `outputs @ self @ inputs`."""
        return Realisation(self.A, self.B @ inputs, outputs @ self.C, outputs @ self.D @ inputs)

    def then(self, after: Realisation) -> Realisation:
        A = np.block([[self.A, np.zeros((self.order, after.order))], [after.B @ self.C, after.A]])
        B, C = np.vstack([self.B, after.B @ self.D]), np.hstack([after.D @ self.C, after.C])
        return Realisation(A, B, C, after.D @ self.D)

    def free_response(self, points: Complexes) -> Complexes:
        """C (sI - A)^-1 at each point."""
        pencils = points[:, None, None] * np.eye(self.order) - self.A.T
        return np.asarray(np.linalg.solve(pencils, self.C.T[None]).swapaxes(1, 2), complex)

    def matches(self, matrix: Matrix, tolerance: float) -> bool:
        """Whether each entry responds as the matrix's does, relative to that entry's own size."""
        points = probes(matrix)
        wanted = response(matrix, points)
        try:
            free = self.free_response(points)
        except np.linalg.LinAlgError:
            return False
        peak = abs(wanted).max(axis=0)
        # An entry of zero has no size but that of its output and its input.
        reach = np.outer(abs(free).sum(axis=2).max(axis=0), abs(self.B).sum(axis=0))
        peak = np.where(peak > 0, peak, reach)
        error = abs(free @ self.B + self.D - wanted)
        return bool((error <= tolerance * (abs(wanted) + 1e-3 * peak)).all())


def static(gain: Reals) -> Realisation:
    outputs, inputs = gain.shape
    return Realisation(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)


def parallel(parts: Sequence[Realisation]) -> Realisation:
    from scipy.linalg import block_diag

    A, B, C, D = zip(*parts, strict=True)
    return Realisation(block_diag(*A), np.vstack(B), np.hstack(C), np.sum(D, axis=0))


def companion(numerators: Sequence[Reals], denominator: Reals) -> Realisation:
    """The states of a TransferFunction block, with an output for each numerator."""
    rows = [TransferFunction(np.append(0.0, top), denominator) for top in numerators]
    C, D = np.vstack([row.C for row in rows]), np.vstack([row.D for row in rows])
    return Realisation(np.asarray(rows[0].A), rows[0].B, C, D)


def cascade(function: Rational) -> Realisation:
    """Sections of first and second order in series, with a peak gain of 1 up to each."""
    chain, gain = static(np.eye(1)), function.gain
    sections, points = _sections(function), probes([[function]])
    levels = [np.log(abs(section(points))) for section in sections]
    done = np.zeros(len(points))
    while sections:
        # Rounding between two sections grows by the peak gains before and after them.
        rest = np.sum(levels, axis=0)
        best = int(np.argmin([(done + own).max() + (rest - own).max() for own in levels]))
        section, own = sections.pop(best), levels.pop(best)
        peak = np.exp((done + own).max())
        done, gain = done + own - np.log(peak), gain * peak
        chain = chain.then(_scaled_companion(section, gain=1 / peak))
    return chain.placed(np.array([[gain]]), np.eye(1))


def _sections(function: Rational) -> list[Rational]:
    """Real, proper factors of gain 1, each zero with the nearest poles that have room for it.

    scipy.signal.zpk2sos fails on some systems that have complex zeros and real poles.
    """
    groups: list[tuple[list[complex], list[complex]]] = [
        ([], poles) for poles in _real_factors(function.poles)
    ]
    # Slow zeros choose first: over fast poles, their small gain would come of cancellation.
    factors = _real_factors(function.zeros)
    for zeros in sorted(factors, key=lambda roots: (-len(roots), abs(roots[0] - function.origin))):
        groups.sort(key=lambda group: (len(group[0]) == len(group[1]), abs(group[1][0] - zeros[0])))
        if len(zeros) > len(groups[0][1]):
            pair = next((i for i, (z, p) in enumerate(groups) if len(p) - len(z) == 2), None)
            if pair is None:
                groups[0][1].extend(groups.pop(1)[1])
            else:
                groups.insert(0, groups.pop(pair))
        groups[0][0].extend(zeros)
    return [Rational(np.array(z, complex), np.array(p), 1.0, function.origin) for z, p in groups]


def _real_factors(roots: Complexes) -> list[list[complex]]:
    """The complex roots in pairs, and the real ones alone."""
    pairs = [[root, root.conjugate()] for root in roots if root.imag > 0]
    return pairs + [[root] for root in roots if root.imag == 0]


def _scaled_companion(section: Rational, gain: float) -> Realisation:
    """A companion form whose states are as large as its input."""
    # In powers of z - 1, a slow discrete pole keeps its digits.
    numerator, denominator = (
        np.real(np.poly(roots - section.origin)) for roots in (section.zeros, section.poles)
    )
    A, B, C, D = companion([gain * numerator], denominator)
    powers = np.arange(1, len(A) + 1)
    rate = next((r for r in (abs(denominator[1:]) ** (1 / powers))[::-1] if r), 1.0)
    scale = rate**powers
    A = scale[:, None] * A / scale + section.origin * np.eye(len(A))
    return Realisation(A, scale[:, None] * B, C / scale, D)
