"""The picture of the states that have an admissible command, against closed forms and LPs."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.optimize import linprog
from wiring import chain

import rgblocks as rg
from rgblocks import blocks

pytestmark = pytest.mark.usefixtures("full_pictures")


def shading(figure):
    """A test for being shaded, to within a share of the frame; and the outline."""
    panel = figure.axes[0]
    outline, *holes = (Path(ring) for ring in panel.patches[0].get_path().to_polygons())
    sizes = np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1)

    def is_shaded(points, slack=0.0):
        shifts = slack * sizes * [[1, 1], [1, -1], [-1, 1], [-1, -1]]
        moved = (np.atleast_2d(points)[:, None] + shifts).reshape(-1, 2)
        inside = outline.contains_points(moved)
        for hole in holes:
            inside &= ~hole.contains_points(moved)
        return inside.reshape(-1, 4).any(axis=1)

    return is_shaded, outline.vertices


def path_in(figure):
    return next(line for line in figure.axes[0].lines if line.get_label() == "run").get_xydata()


def test_the_report_of_the_safe_aircraft_has_the_run_inside_the_set(ready, tmp_path, monkeypatch):
    from rgblocks.plotting import slices

    figures, draw = [], slices.slice_figure

    def kept(*arguments):
        figures.append(draw(*arguments))
        return figures[-1]

    monkeypatch.setattr(slices, "slice_figure", kept)
    ready("aircraft_safe").simulate(1.5).save(tmp_path / "run")
    assert "states that have an admissible command" in (tmp_path / "run/report.html").read_text()
    assert shading(figures[0])[0](path_in(figures[0]), 0.005).all()


def servo(governor, limit=1.0):
    """y'' + y' + y = v, behind a lag."""
    plant = blocks.StateSpace([[0, 1, 0], [-1, -1, 1], [0, 0, -4]], [0, 0, 4], np.eye(3))
    d = chain(r=blocks.Constant(2.0), gov=governor, p=plant)
    d.constrain("x", d["p"].y, [-1, -0.5, -1.5], [limit, 0.5, 1.5])
    return d


@pytest.mark.parametrize("method", ["lifted", "hull"])
def test_the_outline_is_the_projection_of_the_predicted_limits(method):
    model = servo(blocks.ReferenceGovernor(dt=0.2)).compile(method=method, enforce="samples")
    figure = model.plot_set(run=model.simulate(6.0, dt=0.2))
    is_shaded, outline = shading(figure)
    assert figure.axes[0].get_title() == "For some value of p.x[2]."
    assert is_shaded(path_in(figure), 0.005).all()
    step = np.block([[model.A, model.B], [np.eye(4)[3:]]])
    rows = np.vstack(
        [np.linalg.matrix_power(step, k)[:3] / [[1], [0.5], [1.5]] for k in range(150)]
    )
    for angle in np.linspace(0, 2 * np.pi, 8, endpoint=False) + 0.3:
        way = np.array([np.cos(angle), 2 * np.sin(angle)])
        limits = np.vstack([rows, -rows])
        best = -linprog([*-way, 0, 0], limits, np.ones(len(limits)), bounds=(None, None)).fun
        assert 0.98 * best <= (outline @ way).max() <= best + 1e-6


@pytest.mark.parametrize(
    ("governor", "method"),
    [
        (blocks.ReferenceGovernor(dt=0.2, decay=0.8), "auto"),
        (blocks.ReferenceGovernor(dt=0.2), "predictive"),
    ],
)
def test_a_run_lies_in_the_picture_and_the_picture_in_the_limits(governor, method):
    model = servo(governor, limit=0.7).compile(method=method)
    run = model.simulate(6.0)
    figure = model.plot_set("p.x[0]", "p.x[1]" if method == "predictive" else "gov.v", run=run)
    is_shaded, outline = shading(figure)
    assert is_shaded(path_in(figure), 0.005).all()
    assert [outline[:, 0].min(), outline[:, 0].max()] == pytest.approx([-1, 0.7], abs=0.03)
    assert outline[:, 0].max() <= 0.7 + 1e-8


def test_an_obstacle_is_a_hole(ready):
    is_shaded, _ = shading(ready("vehicle").plot_set())
    angles = np.linspace(0, 2 * np.pi, 60)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    assert not is_shaded(1.47 * circle).any()
    assert is_shaded(1.6 * circle).all()


def test_an_open_set_is_drawn_around_the_run():
    plant = blocks.StateSpace([[0, 1], [-1, -1]], [0, 1], np.eye(2))
    d = chain(r=blocks.Constant(2.0), gov=blocks.ReferenceGovernor(dt=0.2), p=plant)
    d.constrain("x", d["p"].y[0], upper=1)
    model = d.compile()
    figure = model.plot_set(run=model.simulate(8.0))
    assert "past the frame" in figure.axes[0].get_title()
    assert figure.axes[0].get_xlim()[0] > -10
    assert shading(figure)[0](path_in(figure), 0.005).all()


def test_a_run_is_drawn_though_a_design_model_s_states_are_not_logged():
    d = rg.Diagram()
    v = d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    p = d.add("p", blocks.StateSpace(-1, 1, 1))
    2 * v - (p >> d.add("a", blocks.TransportDelay(0.2, order=1, error=0.05))) >> p
    d.constrain("y", p.y, -1, 1)
    model = d.compile()
    figure = model.plot_set(run=model.simulate(2.0))
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("p.x", "gov.v")
    assert shading(figure)[0](path_in(figure), 0.005).all()
