"""What the benchmarks share: their command line, their clock and their output."""

import argparse
import json
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="use a small problem")
    arguments.add_argument("--json", type=Path, metavar="FILE", help="write the results here too")
    return arguments


def timed(
    function: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The median time in seconds, by default on the wall, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = function()
        seconds.append(clock() - start)
    return sorted(seconds)[repeats // 2], result


def cpu_timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The same in CPU seconds, summed over threads. They leave out the wait for a busy core."""
    return timed(function, repeats, time.process_time)


def peak_gb() -> float:
    """The peak resident memory of this process."""
    # Linux's getrusage would count the memory of the parent that started this process.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def report(results: dict[str, Any], path: Path | None) -> None:
    text = json.dumps(results, indent=2)
    print(text)
    if path is not None:
        path.write_text(text + "\n")
