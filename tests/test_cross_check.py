"""With a fault put into extraction, compiling ends in an error and never in a model."""

import dataclasses

import false_guarantees as cases
import numpy as np
import pytest
from loops import pushed, servo

from rgblocks import blocks, errors
from rgblocks.compiler import algebra, error_coordinates, extraction, residuals, substitution
from rgblocks.compiler.layered import LayeredLoop


def sizes_multiply(patch):
    patch.setattr(algebra, "_times", lambda a, b: (a[0] * b[0], a[1] * b[1]))
    patch.setattr(algebra, "CONSTANT_CANCELLED", algebra.CANCELLED)


def small_constants_are_zeroed(patch):
    plain = error_coordinates.ErrorCoordinates._maps

    def zeroing(self, rows, start):
        maps = plain(self, rows, start)
        maps[np.abs(maps) <= 1e-11 * np.abs(rows) @ np.abs(start) @ self._given_size] = 0.0
        return maps

    patch.setattr(error_coordinates.ErrorCoordinates, "_maps", zeroing)


def sources_lose_their_clock(patch):
    patch.setattr(substitution.Substitution, "_equation", lambda self, _, e: self.poly(e.expr))


def free_clocks_are_skipped(patch):
    patch.setattr(extraction, "sampling_clocks", lambda system: [])


def limits_go_by_name(patch):
    def by_name(self, constraint):
        name = constraint.name.removesuffix(" (element)")
        return self.poly({c.name: c for c in self.view.system.constraints}[name].expr)

    patch.setattr(substitution.Substitution, "constraint", by_name)


def states_go_by_name(patch):
    plain = extraction.assemble

    def by_name(work, equations):
        loop = plain(work, equations)
        names = [name.removesuffix(" (held)") for name in loop.states]
        first, last = (i for i, name in enumerate(names) if name == "lag.y")
        symbols = list(loop.symbols)
        symbols[last] = symbols[first]
        return dataclasses.replace(loop, symbols=symbols)

    patch.setattr(extraction, "assemble", by_name)


def domains_are_ignored(patch):
    patch.setattr(
        extraction._Extractor, "_with_domains", lambda self, always: (self._bounder(), [])
    )


def residual_bounds_are_halved(patch):
    plain = residuals._fit
    patch.setattr(residuals, "_fit", lambda *a: (found := plain(*a)) and (found[0], found[1] / 2))


def scaled(field):
    def fault(patch):
        plain = LayeredLoop.at

        def slightly_off(*arguments, **options):
            loop = plain(*arguments, **options)
            return dataclasses.replace(loop, **{field: 1.001 * getattr(loop, field)})

        patch.setattr(LayeredLoop, "at", slightly_off)

    fault.__name__ = f"{field}_is_off"
    return fault


FAULTS = [
    (sizes_multiply, cases.fence, "constraint 'fence'"),
    (small_constants_are_zeroed, cases.far_origin, "constraint 'error'"),
    (sources_lose_their_clock, cases.sampled_feedforward, "constraint 'y'"),
    (free_clocks_are_skipped, cases.clock_on_a_free_channel, "constraint 'y'"),
    (limits_go_by_name, cases.clashing_names, r"constraint 'y\[0\] \(element\)'"),
    (states_go_by_name, cases.output_named_as_its_state, "from what the model|from where"),
    (domains_are_ignored, lambda: cases.with_term(np.sqrt, cancelled=True), "has no value"),
    (residual_bounds_are_halved, lambda: cases.with_term(lambda x: 0.3 * np.sin(9 * x)), "'y'"),
    (scaled("A"), servo, "plant.x"),
    (scaled("B"), lambda: pushed(blocks.Disturbance(-1, 1)), "plant.x"),
]


@pytest.mark.usefixtures("fresh_proofs")
@pytest.mark.parametrize(("fault", "build", "culprit"), FAULTS, ids=[f[0].__name__ for f in FAULTS])
def test_a_fault_in_extraction_is_caught(fault, build, culprit, monkeypatch):
    assert "Guaranteed" in str(build().compile())
    fault(monkeypatch)
    with pytest.raises(errors.ExtractionError, match=f"does not match.*({culprit})"):
        build().compile()
