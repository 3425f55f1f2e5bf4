"""`rgblocks verify`: try to break the guarantee."""

from __future__ import annotations

from argparse import Namespace

from rgblocks.commands.output import show
from rgblocks.commands.source import Source
from rgblocks.export.run_folder import scenario_data


def main(arguments: Namespace) -> int:
    model = Source(arguments.diagram, arguments).model()
    found = model.verify(
        arguments.points, arguments.seed, arguments.loosen, engine=arguments.engine
    )
    data, example = {**vars(found), "ok": found.ok}, found.counterexample
    if example is not None:
        scenario = scenario_data(example.scenario)
        data["counterexample"] = {"reason": example.reason, "plan": example.plan, **scenario}
    show(arguments, str(found), data, [])
    return int(not found.ok)
