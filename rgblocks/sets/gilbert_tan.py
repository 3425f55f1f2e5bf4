"""Gilbert and Tan's iteration: add each row's successors until the set implies them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks.errors import EmptySetError, SizeLimitError
from rgblocks.sets.lp import LinearProgram
from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE, Progress, needed_rows, quiet

MAX_ROWS = 40_000


@dataclass(frozen=True, eq=False)
class RowTable:
    """Rows on (1, Z) that must be <= 0, each with the step and the limit that it comes from."""

    rows: Array
    steps: NDArray[np.int_]
    owners: NDArray[np.int_]

    @classmethod
    def of(cls, rows: Array, owner: int) -> RowTable:
        return cls(rows, np.zeros(len(rows), dtype=int), np.full(len(rows), owner))

    @classmethod
    def joined(cls, tables: list[RowTable], width: int) -> RowTable:
        """Narrower rows are padded with zeros."""
        tables = [cls.of(np.zeros((0, width)), 0), *tables]
        wide = [
            t.rows if t.rows.shape[1] == width else t.rows @ np.eye(t.rows.shape[1], width)
            for t in tables
        ]
        return cls(
            np.vstack(wide),
            np.concatenate([t.steps for t in tables]),
            np.concatenate([t.owners for t in tables]),
        )

    def __getitem__(self, chosen: Any) -> RowTable:
        return RowTable(self.rows[chosen], self.steps[chosen], self.owners[chosen])

    def __len__(self) -> int:
        return len(self.rows)


def invariant_rows(
    first: RowTable,
    invariant: RowTable,
    successor: Callable[[Array], Array],
    names: list[str],
    max_steps: int,
    solver: str = "auto",
    box: tuple[Array, Array] | None = None,
    progress: Progress = quiet,
    max_rows: int = MAX_ROWS,
) -> RowTable:
    """The minimal rows of the largest invariant set inside `first` and `invariant`.

    `successor` gives the rows that must hold now for given rows to hold one step later. The
    rows of `invariant`, and `box`, must need no successors of their own.
    """
    width = first.rows.shape[1]
    program = LinearProgram(width - 1, solver, box)
    kept, waiting = [invariant, first], [invariant, first]
    front, step, next_check = first, 0, 1
    while len(front):
        step += 1
        front = RowTable(successor(front.rows), front.steps + 1, front.owners)
        # Keeping a row is always safe, so LPs are spent only now and then.
        if step >= min(next_check, max_steps + 1):
            next_check = step + 1 + step // 3
            added = RowTable.joined(waiting, width)
            program.add(added.rows[:, 1:], -added.rows[:, 0])
            waiting = []
            progress(f"step {step}, {len(program.rows)} rows")
            bounds = np.array([program.maximise(row[1:]).bound for row in front.rows])
            if (bounds == -np.inf).any():
                culprit = names[added.owners[added.rows[:, 0].argmax()]]
                raise EmptySetError(f"No state keeps constraint {culprit!r} for {step} steps.")
            front = front[bounds + front.rows[:, 0] > TOLERANCE]
            if len(front) and (step > max_steps or len(program.rows) > max_rows):
                raise SizeLimitError(
                    f"The set is still not determined after {step - 1} steps and"
                    f" {len(program.rows)} rows (constraint {names[front.owners[0]]!r} still cuts"
                    f" it); the limits are {max_steps} steps and {max_rows} rows. Sample more"
                    " slowly, or move the equilibrium away from the limits."
                )
        kept.append(front)
        waiting.append(front)
    table = RowTable.joined(kept, width)
    return table[needed_rows(table.rows[:, 1:], -table.rows[:, 0], solver, box, progress)]
