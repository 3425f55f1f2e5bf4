"""One run as an engine receives it."""

from __future__ import annotations

from collections.abc import Mapping

from rgblocks.errors import unknown_name
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import Expr
from rgblocks.modeling.start import initial_values, parameter_values
from rgblocks.simulation.disturbances import DisturbanceDraws
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.timing import Timing


class Launch:
    """The values at t = 0, with the run's own untraced code and disturbances. It is used once.

    `before` is what each delay gives until its signal comes through. Unless it `heeds_stops`, the
    run goes on to its end whatever the blocks' `stop_when` says.
    """

    def __init__(
        self,
        schedule: Schedule,
        timing: Timing,
        scenario: Scenario,
        binding: GovernorBinding | None,
        heeds_stops: bool = True,
    ) -> None:
        self.heeds_stops = heeds_stops and bool(schedule.system.stops)
        self.schedule, self.timing, self.scenario, self.binding = (
            schedule,
            timing,
            scenario,
            binding,
        )
        system, how = schedule.system, scenario.disturbances
        self.parameters = parameters = parameter_values(system, scenario.parameters)
        x0, guesses = schedule.loop_starts.split(scenario.x0)
        values = parameters | initial_values(system, x0, parameters)
        start: dict[Expr, float] = dict(values.items())
        for body, unknowns in schedule.loop_starts.guessed(guesses, values).items():
            start[schedule.guessed[body]] = 1.0
            for symbol, value in zip(schedule.loop_starts.unknowns[body], unknowns, strict=True):
                # A signal that is held until its first tick passes the guess on.
                start[symbol] = value
                start[schedule.guesses[system.equations[symbol].expr.args[:2]]] = value
        self.x = [start[symbol] for symbol in schedule.x_index]
        self.d = [start.get(slot, 0.0) for slot in schedule.d_index]
        self.before = [evaluate(delay.before, parameters) for delay in system.delays]
        self.calls = system.calls(parameters)
        names = [noise.name for noise in system.noises]
        for name in how.keys() - names if isinstance(how, Mapping) else ():
            raise unknown_name(f"Diagram {system.name!r}", "disturbance", name, names)
        self.sources = [
            DisturbanceDraws(noise, scenario, binding.attack if binding else None)
            for noise in system.noises
        ]
