"""Holding the two engines against each other."""

import os
import re

import numpy as np
import pytest

import rgblocks as rg


def assert_agree(python, native, tolerance=1e-8):
    # The instant of a stop is computed.
    np.testing.assert_allclose(python.t, native.t, rtol=tolerance if python.stopped else 0)
    assert list(python) == list(native)
    for name, values in python.signals.items():
        size = np.abs(values).max(initial=1e-300)
        np.testing.assert_allclose(
            native[name], values, rtol=0, atol=tolerance * size, err_msg=name
        )
    for name, report in python.constraints.items():
        other, size = native.constraints[name], max(abs(report.min), abs(report.max))
        for field in ("min", "max", "sample_min", "sample_max", "t_undefined"):
            expected = pytest.approx(getattr(report, field), abs=max(tolerance, 2e-7) * size)
            assert getattr(other, field) == expected, (name, field)
        assert other.violated == report.violated
    for field in ("notes", "broken_assumptions"):
        assert [*map(_words, getattr(native, field))] == [*map(_words, getattr(python, field))]


def _words(text):
    return re.sub(r"-?\d[\d.]*(e[+-]?\d+)?", "#", text)


def in_both(run):
    """Runner.run, but in both engines, unless the solver is one that only Python has."""

    def checked(runner, scenario, engine):
        if scenario.solver not in ("auto", "DOP853"):
            return run(runner, scenario, engine)
        results = []
        for name in ("python", "native"):
            try:
                results.append(run(runner, scenario, name))
            except rg.RgblocksError as error:
                results.append(error)
        python, native = results
        assert type(python) is type(native), results
        if isinstance(native, rg.Run):
            assert_agree(python, native)
            return native
        assert str(native) == str(python)
        if getattr(native, "run", None) is not None:
            assert_agree(python.run, native.run)
        raise native

    return checked


# Each model's build takes longer than its test, so by default only the marked tests have one.
BOTH = pytest.mark.usefixtures("in_both_engines")
BOTH_IF_ASKED = [BOTH] if os.environ.get("RGBLOCKS_BOTH_ENGINES") else []
