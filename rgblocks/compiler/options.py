"""The arguments of compile()."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    enforce: str
    method: str
    solver: str

    @property
    def always(self) -> bool:
        return self.enforce == "always"
