"""Draws the paper's four result figures and the manual's pictures: draw_figures.py [FOLDER]."""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rgblocks as rg
from rgblocks.api.pictures import delivered
from rgblocks.diagrams import aircraft, aircraft_disturbed, aircraft_safe, aircraft_swap, vehicle

LIMIT = {"color": "#c0392b", "ls": "--", "lw": 1}
WORST = {"l0": 3e5, "l1": 1.032e7, "l3": 3.48e7}


def canvas(rows: int, columns: int, size: tuple[float, float], title: str) -> tuple[Figure, list]:
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.margins(x=0.005)
        panel.set_xlabel("time (s)")
    return figure, axes


def angle(panel, run: rg.Run, **style) -> None:
    panel.plot(run.t, np.degrees(run.constraint_values["stall"]), **style)
    for limit in (run.constraints["stall"].lower, run.constraints["stall"].upper):
        panel.axhline(math.degrees(limit), **LIMIT)
    panel.set_ylabel("angle of attack (deg)")


def force(panel, run: rg.Run, **style) -> None:
    panel.plot(run.t, run.constraint_values["elevator"] / 1e3, **style)
    for limit in (run.constraints["elevator"].lower, run.constraints["elevator"].upper):
        panel.axhline(limit / 1e3, **LIMIT)
    panel.set_ylabel("elevator force (kN)")


def against_ungoverned(governed: rg.Model, free: rg.Model, title: str) -> Figure:
    figure, (top, bottom) = canvas(2, 1, (7, 5.5), title)
    ours, plain = governed.simulate(1.5), free.simulate(1.5)
    for run, colour, label in ((plain, "#b03fb0", "ungoverned"), (ours, "#1f5fa8", "governed")):
        angle(top, run, color=colour, label=label)
        force(bottom, run, color=colour)
    top.step(
        ours.t, np.degrees(ours["gov.v"]), "--", where="post", color="#1f5fa8", lw=1, label="v"
    )
    top.plot(ours.t, np.degrees(ours["gov.r"]), ":", color="#1a7f4b", label="r")
    top.legend(loc="center right")
    bottom.set_ylim(-700, 1100)
    least, most = plain.constraints["elevator"].min, plain.constraints["elevator"].max
    note = f"ungoverned: {least / 1e6:.1f} MN to {most / 1e6:.1f} MN"
    bottom.text(0.98, 0.9, note, color="#b03fb0", ha="right", transform=bottom.transAxes)
    return figure


def over_the_box(model: rg.Model, title: str) -> Figure:
    figure, (panel,) = canvas(1, 1, (7, 3.8), title)
    for values in itertools.product(*(np.linspace(*span, 3) for span in model.parameters.values())):
        parameters = dict(zip(model.parameters, values, strict=True))
        force(panel, model.simulate(1.5, parameters=parameters), lw=0.8)
    return figure


def recovery(paper: rg.Model) -> Figure:
    title = "Recovery from 14 deg, at the parameter corner with the most lift"
    figure, (left, right) = canvas(1, 2, (10, 3.6), title)
    for model, colour, label in (
        (paper, "#d9822b", "aircraft: limits kept at the samples only"),
        (aircraft_safe.build().compile(), "#1f5fa8", "aircraft_safe: limits kept at all times"),
    ):
        run = model.simulate(1.2, parameters=WORST, dt=0.0005)
        angle(left, run, color=colour, label=label)
        force(right, run, color=colour, lw=0.7)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def governed_servo() -> Figure:
    """The example of governors.md."""
    page = Path(__file__).with_name("governors.md").read_text(encoding="utf-8")
    example: dict = {}
    exec(page.split("```python\n")[1].split("both.plot(")[0], example)
    return example["both"].plot()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="figures", type=Path)
    parser.add_argument("--force", action="store_true", help="replace pictures that exist")
    arguments = parser.parse_args()
    calm, rough = aircraft.build(estimator="ideal").compile(), aircraft_disturbed.build().compile()
    free = aircraft.build(estimator="ideal", governor=False).compile()
    rough_free, car = aircraft_disturbed.build(governor=False).compile(), vehicle.build().compile()
    pushed = "with Bw = [0, 1] and |w| <= 0.002"
    figures = {
        "paper_outputs": against_ungoverned(calm, free, "At the samples, without a disturbance"),
        "paper_force": over_the_box(calm, "27 parameter values, without a disturbance"),
        "paper_outputs_disturbed": against_ungoverned(
            rough, rough_free, f"At the samples, {pushed}"
        ),
        "paper_force_disturbed": over_the_box(rough, f"27 parameter values, {pushed}"),
        "recovery": recovery(calm),
        "governor": governed_servo(),
        "aircraft": aircraft.build().draw(),
        "controllers": rg.compare(aircraft_swap.variants(), 1.5).plot(),
        "vehicle_set": car.plot_set(run=car.simulate(vehicle.T_END)),
    }
    for name, figure in figures.items():
        delivered(figure, arguments.folder / f"{name}.png", arguments.force)
        print(f"Wrote {arguments.folder / name}.png")


if __name__ == "__main__":
    try:
        main()
    except rg.RgblocksError as error:
        raise SystemExit(str(error)) from None
