"""The compiled model that users hold."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import numbers
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rgblocks.analysis.linear_model import LinearModel
from rgblocks.api.progress import bar
from rgblocks.api.run import Run
from rgblocks.api.running import Runner
from rgblocks.api.table import Table
from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.moas import Moas
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.summary import summarise, summary_text
from rgblocks.errors import InadmissibleStateError, InputError
from rgblocks.export.c_code import c_files
from rgblocks.export.files import PathLike, write_file, write_folder
from rgblocks.export.model_file import model_arrays
from rgblocks.export.report import summary_html
from rgblocks.export.stored import npz_bytes
from rgblocks.governors import Governor
from rgblocks.modeling.start import initial_values, parameter_values
from rgblocks.modeling.uncertain import finite_number
from rgblocks.sets.linear import LinearSet
from rgblocks.sets.polynomials import Array
from rgblocks.simulation.cases import plan_cases
from rgblocks.simulation.scenario import Scenario

if TYPE_CHECKING:
    from rgblocks.analysis.verification import Verification
    from rgblocks.api.sweep import Sweep


class Model:
    """What Diagram.compile() returns. The loop is x+ = A x + B v + Bw w + offset, every `dt`.

    Without a governor v stands for the sources' outputs, and without any clock `dt` is None and
    the matrices give dx/dt.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._runner = compiled, Runner(compiled)
        self.name = compiled.system.name

    @property
    def A(self) -> Array:
        return self._compiled.loop.A.copy()

    @property
    def B(self) -> Array:
        return self._compiled.loop.B.copy()

    @property
    def Bw(self) -> Array:
        """The effect of disturbances that are held over the period. The set covers any others."""
        return self._compiled.loop.Bw.copy()

    @property
    def offset(self) -> Array:
        return self._compiled.loop.offset.copy()

    @property
    def dt(self) -> float | None:
        return self._compiled.loop.period

    @property
    def states(self) -> list[str]:
        return list(self._compiled.loop.states)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The range of each uncertain parameter."""
        return {name: (p.lower, p.upper) for name, p in self._compiled.system.parameters.items()}

    @property
    def moas(self) -> Moas:
        return self._compiled.certificate.moas

    @property
    def linear_set(self) -> LinearSet:
        """The admissible set of the linear constraints alone, at the samples, on (x, v)."""
        return self._compiled.certificate.linear_set

    def governor(self) -> Governor:
        """A new governor for your own loop: v = g.reset(x, r), then v = g.step(x, r)."""
        return self._compiled.certificate.governor()

    def simulate(
        self,
        t_end: float,
        x0: Mapping[str, Any] | None = None,
        parameters: Mapping[str, float] | None = None,
        seed: int = 0,
        *,
        dt: float | None = None,
        reference: Any = None,
        disturbances: str | Mapping[str, Any] = "random",
        solver: str = "auto",
        rtol: float = 1e-9,
        atol: float = 1e-14,
        max_step: float | None = None,
        engine: str = "auto",
    ) -> Run:
        """Run the blocks' true equations for `t_end` seconds, logging every `dt`.

        `reference` (a number, a function of time or a source block) replaces the governor's r.
        `disturbances` is "random", "adversarial" or "none", or a dict by name of those, of values
        or of functions of time. `solver` is "auto", "DOP853", "Radau", "BDF" or "LSODA".
        `max_step` caps the solver's steps, in seconds, for narrow features in untraced code.
        `engine` is "python", "native" (compiled C), or "auto", which goes native when that pays.
        """
        start, values = ({} if given is None else given for given in (x0, parameters))
        scenario = Scenario(
            t_end, start, values, seed, dt, disturbances, solver, rtol, atol, max_step
        )
        return self._runner_for(reference).run(scenario, engine)

    def _runner_for(self, reference: Any) -> Runner:
        return self._runner if reference is None else Runner(self._compiled, reference)

    def verify(
        self, points: int = 48, seed: int = 0, loosen: float = 0.0, *, engine: str = "auto"
    ) -> Verification:
        """Try to break the guarantee from `points` states on the set's edge, at the parameter
        corners and with adversarial disturbances. `loosen=0.02` tries a set 2 % too large.
        `engine` is as in simulate()."""
        from rgblocks.analysis.verification import Verifier

        if not isinstance(points, numbers.Integral) or not 1 <= points <= 100_000:
            raise InputError(f"points is {points!r}. Give a whole number from 1 to 100,000.")
        checked = Scenario(1.0, seed=seed)
        verifier = Verifier(self._compiled, self._runner.simulator, self._runner.binding, engine)
        with bar("Verifying") as progress:
            found = verifier.verify(points, checked.seed, finite_number(loosen, "loosen"), progress)
        if (example := found.counterexample) is not None and example.run is not None:
            shown = Run(example.run, self._runner.origin)
            found.counterexample = dataclasses.replace(example, run=shown)
        return found

    def sweep(
        self,
        t_end: float,
        *,
        corners: bool | None = None,
        grid: Mapping[str, Any] | None = None,
        samples: int | None = None,
        ranges: Mapping[str, Any] | None = None,
        seeds: int = 1,
        signals: Sequence[str] | None = None,
        workers: int | None = None,
        executor: Executor | None = None,
        out: PathLike | None = None,
        force: bool = False,
        engine: str = "auto",
        **settings: Any,
    ) -> Sweep:
        """Many runs: every combination of the parameter `corners`, the `grid`, `samples` random
        draws and `seeds` disturbance seeds. With none of these, the corners.

        `grid` lists values, and `ranges` (lower, upper), by parameter or scalar state. Draws cover
        the `ranges` and each parameter not set otherwise. `signals` join the envelope. With `out`,
        finished runs are kept in that folder and an interrupted sweep resumes. `engine` and other
        `settings` are simulate()'s.
        """
        from rgblocks.api.sweep import run_sweep

        corners = not (grid or samples or seeds != 1) if corners is None else corners
        runner = self._runner_for(settings.pop("reference", None))
        base = Scenario.of(t_end, settings)
        cases = plan_cases(
            runner.simulator.system, base, corners, grid or {}, ranges or {}, samples, seeds
        )
        return run_sweep(runner, cases, signals, workers, executor, out, force, engine)

    def initial_commands(self, grid: Mapping[str, Any], r: Any = None) -> Table:
        """The table of v(0) over a grid of initial states; NaN where none is admissible."""
        system, loop, governor = self._compiled.system, self._compiled.loop, self.governor()
        reference = initial_reference(system) if r is None else r
        cases = plan_cases(system, Scenario(1.0), False, grid, {}, None, 1)
        nominal, rows = parameter_values(system, {}), []
        for values in map(cases.values, range(len(cases))):
            start = initial_values(system, values, nominal)
            v: Any = itertools.repeat(np.nan)
            with contextlib.suppress(InadmissibleStateError):
                v = governor.reset([start[symbol] for symbol in loop.symbols], reference)
            rows.append({**values, **dict(zip((f"{n}(0)" for n in loop.inputs), v, strict=False))})
        return Table.from_rows(rows)

    def plot_set(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        at: Mapping[str, float] | None = None,
        run: Run | None = None,
        path: PathLike | None = None,
        force: bool = False,
    ) -> Any:
        """A Matplotlib figure of a slice along two states or commands, with `run` on top.

        The other coordinates are at rest under the reference, or as in `at`.
        """
        from rgblocks.api.pictures import delivered
        from rgblocks.plotting.slices import slice_figure

        return delivered(slice_figure(self._compiled, x, y, at or {}, run), path, force)

    def to_control(self) -> Any:
        """The loop as a python-control system from (v, w) to x."""
        return self._linear_model().to_control()

    def to_scipy(self) -> Any:
        """The loop as a scipy.signal system from (v, w) to x."""
        return self._linear_model().to_scipy()

    def _linear_model(self) -> LinearModel:
        loop = self._compiled.loop
        inputs = loop.inputs + [
            name if bounds.width == 1 else f"{name}[{i}]"
            for name, bounds in loop.disturbances
            for i in range(bounds.width)
        ]
        B, eye = np.hstack([loop.B, loop.Bw]), np.eye(len(loop.A))
        return LinearModel(self.A, B, eye, 0 * B, loop.period, self.states, inputs, self.states)

    def save(self, path: PathLike, *, force: bool = False) -> Path:
        """Write the matrices and sets to one .npz file, for load_model()."""
        return write_file(path, npz_bytes(model_arrays(self._compiled)), force)

    def export_c(self, path: PathLike, *, prefix: str = "rg", force: bool = False) -> Path:
        """Write the scalar governor to a folder as C99. Its names start with `prefix`."""
        return write_folder(path, c_files(self._compiled, prefix), force)

    def export_fmu(
        self, path: PathLike, *, fmi: str = "3.0", governor_only: bool = False, force: bool = False
    ) -> Path:
        """Write a co-simulation FMU, with sources and a binary, that needs no Python.

        Args:
            path: The .fmu file.
            fmi: The FMI version, "3.0" (the default) or "2.0".
            governor_only: Export the governor alone, with x and r in and v out. Default False.
            force: Replace a file that exists. Default False.
        """
        from rgblocks.export.fmu.archive import write_fmu

        return write_fmu(self._compiled, path, fmi, governor_only, force)

    def __str__(self) -> str:
        return summary_text(self.name, summarise(self._compiled))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    def _repr_html_(self) -> str:
        return summary_html({"Model": [self.name], **summarise(self._compiled)})
