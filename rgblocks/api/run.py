"""The run that users hold."""

from __future__ import annotations

from rgblocks.simulation import run


class Run(run.Run):
    """Signals by name, a row a sample, with what the run found out about its constraints."""
