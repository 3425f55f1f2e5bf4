"""A notebook shows all that the text does."""

from html import escape

import pytest
from loops import servo

import rgblocks as rg


@pytest.mark.parametrize(("starts", "failed"), [([0.0, 5.0, 6.0], 2), ([5.0], 1)])
def test_a_sweep_shows_its_failed_runs(starts, failed):
    d = servo(load=False)
    d.constrain("<b>", d["plant"].y[0], -0.5, 0.5)
    sweep = d.compile().sweep(0.2, grid={"plant.x[0]": starts})
    html, lines = sweep._repr_html_(), str(sweep).splitlines()
    assert lines[0].endswith(f"0 violated a limit, 0 broke an assumption, {failed} failed")
    assert "failed: No admissible v" in lines[-1]
    assert escape(lines[0]) in html
    assert escape(lines[-1]) in html
    assert "<b>" not in html
    assert f"{len(starts)} runs, {failed} failed" in sweep.plot().get_suptitle()


def test_a_comparison_shows_its_broken_assumptions():
    comparison = rg.compare({"<b>": servo()}, 0.2, parameters={"k": 3.0})
    html = comparison._repr_html_()
    assert escape("<b>: Broken assumption: parameter 'k' is 3") in html
    assert f"Response of {comparison.signal}" in html
    assert "<b>" not in html
