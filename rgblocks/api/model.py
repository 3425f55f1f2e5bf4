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
        """The loop's state matrix."""
        return self._compiled.loop.A.copy()

    @property
    def B(self) -> Array:
        """The effect of v on the next state."""
        return self._compiled.loop.B.copy()

    @property
    def Bw(self) -> Array:
        """The effect of disturbances that are held over the period. The set covers any others."""
        return self._compiled.loop.Bw.copy()

    @property
    def offset(self) -> Array:
        """The constant term of the next state."""
        return self._compiled.loop.offset.copy()

    @property
    def dt(self) -> float | None:
        """The governor's period, in s; None for a diagram without any clock."""
        return self._compiled.loop.period

    @property
    def states(self) -> list[str]:
        """The names of x's entries, in the order that a governor reads them."""
        return list(self._compiled.loop.states)

    @property
    def parameters(self) -> dict[str, tuple[float, float]]:
        """The range of each uncertain parameter."""
        return {name: (p.lower, p.upper) for name, p in self._compiled.system.parameters.items()}

    @property
    def moas(self) -> Moas:
        """The admissible set."""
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
        """Run the blocks' true equations.

        Args:
            t_end: How long, in s.
            x0: Initial values, by state name, or a guess for a signal of a nonlinear algebraic
                loop. Default None: the blocks' own.
            parameters: Values of the uncertain parameters, by name. Default None: the nominal ones.
            seed: For random disturbances and noise. Default 0.
            dt: The log's period, in s. Default None: the fastest clock's, or 1,000 intervals.
            reference: A number, a function of time or a source block, in place of the governor's r.
                Default None: the diagram's own.
            disturbances: "random", "adversarial" or "none", or a dict by name of those, of values
                or of functions of time. Default "random".
            solver: "auto", "DOP853", "Radau", "BDF" or "LSODA". Default "auto".
            rtol: The solver's relative tolerance. Default 1e-9.
            atol: Its absolute tolerance, in each state's unit. Default 1e-14.
            max_step: The solver's longest step, in s, for narrow features in untraced code. Default
                None: no cap.
            engine: "python", "native" (compiled C), or "auto", which goes native when that pays.
                Default "auto".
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
        """Try to break the guarantee, at the parameter corners and with adversarial disturbances.

        Args:
            points: How many states on the set's edge to start from. Default 48.
            seed: For the choice of those states. Default 0.
            loosen: Try a set that is too large by this fraction, such as 0.02. Default 0.0.
            engine: "python", "native" (compiled C), or "auto", which goes native when that pays.
                Default "auto".
        """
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
        """Many runs: every combination of the corners, the grid, the random draws and the seeds.

        Args:
            t_end: How long each run is, in s.
            corners: Whether to take every corner of the parameters. Default None: only if nothing
                else is asked for.
            grid: Lists of values, by parameter or scalar state. Default None.
            samples: How many random draws, of the `ranges` and each parameter not set otherwise.
                Default None: none.
            ranges: (lower, upper) to draw from, by parameter or scalar state. Default None.
            seeds: How many disturbance seeds for each case. Default 1.
            signals: The signals that join the constraints in the envelope. Default None.
            workers: How many local processes. Default None: one for each core.
            executor: A concurrent.futures or Dask executor to use instead. Default None.
            out: A folder that keeps finished runs, so that an interrupted sweep resumes. Default
                None.
            force: Whether to replace another sweep in that folder. Default False.
            engine: "python", "native" (compiled C), or "auto", which goes native when that pays.
                Default "auto".
            settings: Other arguments of simulate().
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
        """The table of v(0) over a grid of initial states; NaN where none is admissible.

        Args:
            grid: Lists of values, by scalar state.
            r: The reference. Default None: the diagram's own at t = 0.
        """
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
        """A Matplotlib figure of the states that have an admissible command, on two axes.

        A point is shaded if some command, and some value of the other states, is admissible there.

        Args:
            x: The state or command across. Default None: with `y` and `at` left out too, a limited
                state that follows the reference; otherwise the first.
            y: The state or command upwards. Default None: another state.
            at: Values of other states or commands, by name. It draws the slice through them, with
                the remaining ones at rest under the reference. Default None: the projection.
            run: A run of this model, to draw on top. Default None.
            path: A .png, .svg or .pdf file to save it to. Default None: nothing is saved.
            force: Whether to replace what exists. Default False.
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
        """Write the matrices and sets to one .npz file, for load_model().

        Args:
            path: The file.
            force: Whether to replace what exists. Default False.
        """
        return write_file(path, npz_bytes(model_arrays(self._compiled)), force)

    def export_c(self, path: PathLike, *, prefix: str = "rg", force: bool = False) -> Path:
        """Write the governor as C99, with an example and a self-test. sizes.txt says what it takes.

        Args:
            path: The folder.
            prefix: What the C names start with. Default "rg".
            force: Whether to replace what exists. Default False.
        """
        return write_folder(path, c_files(self._compiled, prefix), force)

    def export_fmu(
        self, path: PathLike, *, fmi: str = "3.0", governor_only: bool = False, force: bool = False
    ) -> Path:
        """Write a co-simulation FMU, with sources and a binary, that needs no Python.

        Args:
            path: The .fmu file.
            fmi: The FMI version, "3.0" or "2.0". Default "3.0".
            governor_only: Export the governor alone, with x and r in and v out. Default False.
            force: Whether to replace what exists. Default False.
        """
        from rgblocks.export.fmu.archive import write_fmu

        return write_fmu(self._compiled, path, fmi, governor_only, force)

    def __str__(self) -> str:
        return summary_text(self.name, summarise(self._compiled))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}>"

    def _repr_html_(self) -> str:
        return summary_html({"Model": [self.name], **summarise(self._compiled)})
