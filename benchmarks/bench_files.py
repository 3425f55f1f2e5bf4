"""Reading 30 MB files, each in a process of its own so that its peak memory can be told."""

import datetime
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from measure import Result, shown

SIZE, MOST_SECONDS, MOST_MB = 30_000_000, 3.0, 200
_START = datetime.datetime(2024, 3, 1, 23, 55)

# The peak that getrusage() gives may be the parent's, so Linux is asked directly.
_READER = """
import json, resource, sys, time
from pathlib import Path
from rgblocks import blocks

start = time.process_time()
block = blocks.Recorded.from_csv(sys.argv[1])
seconds, status = time.process_time() - start, Path("/proc/self/status")
if status.exists():
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([seconds, peak / 1e6, len(block.times), block.times[-1], block.values[-1, 0]]))
"""


def _values(row: int) -> str:
    return f"{math.sin(row):.6f},{math.cos(row):.6f}"


def _moment(row: int) -> str:
    return (_START + datetime.timedelta(milliseconds=row)).isoformat(timespec="milliseconds")


# The lines above the data, and the line of each row. The rows are 1 ms apart.
FILES: dict[str, tuple[str, Callable[[int], str]]] = {
    "plain": ("time,a,b", lambda i: f"{i / 1000:.3f},{_values(i)}"),
    "short rows": ("time,a", lambda i: f"{i / 1000:.3f},{math.sin(i):.6f}"),
    "decimal commas": (
        "Rate;1000\ntime;a;b\nms;V;V",
        lambda i: f"{i},{_values(i)}".replace(",", ";").replace(".", ","),
    ),
    "ISO times": ("time,a,b", lambda i: f"{_moment(i)}Z,{_values(i)}"),
    "Unix times": ("time,a,b", lambda i: f"{1709287200 + i / 1000:.3f},{_values(i)}"),
    "Rigol": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-3",
        lambda i: f"{i},{_values(i)},",
    ),
}


def _write(path: Path, head: str, line: Callable[[int], str]) -> int:
    rows = 0
    with path.open("w") as file:
        size = file.write(head + "\n")
        while size < SIZE:
            size += file.write(line(rows) + "\n")
            rows += 1
    return rows


def results() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (head, line) in FILES.items():
            path = Path(folder, "log.csv")
            rows = _write(path, head, line)
            command = [sys.executable, "-c", _READER, path]
            seconds, megabytes, count, end, last = min(
                json.loads(subprocess.check_output(command)) for _ in range(2)
            )
            assert (count, last) == (rows, round(math.sin(rows - 1), 6))
            assert math.isclose(end, (rows - 1) / 1000, rel_tol=1e-14)
            yield Result(
                f"30 MB file, {name}",
                f"{shown(seconds)}, {megabytes:.0f} MB",
                "",
                "",
                f"{MOST_SECONDS:g} s, {MOST_MB} MB",
                seconds <= MOST_SECONDS and megabytes <= MOST_MB,
                f"{rows:,} rows; the last is as written",
            )


def main() -> None:
    for result in results():
        print(result, flush=True)


if __name__ == "__main__":
    main()
