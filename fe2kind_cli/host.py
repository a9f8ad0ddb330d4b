"""What this process may use of its machine, inside a container or a batch job too."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_THREAD_VARIABLES = ("FE2KIND_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


def is_windows() -> bool:
    return sys.platform == "win32"


def _groups(controller: str) -> Iterator[Path]:
    """The folders of Linux's control groups that bind this process, in versions 1 and 2. A parent's limit holds too."""
    yield from (CONTROL_GROUPS, CONTROL_GROUPS / controller)
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text("utf-8").splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = CONTROL_GROUPS / (controllers and controller), Path(place.lstrip("/"))
                yield from (root / group for group in (own, *own.parents))


def _numbers(*files: Path) -> list[float]:
    """Empty if there is no limit, which is written as `max` or -1, or by the files' absence."""
    try:
        numbers = [float(word) for file in files for word in file.read_text("utf-8").split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(counts)


def available_threads() -> int:
    asked = (os.environ.get(name, "") for name in _THREAD_VARIABLES)
    return next((int(value) for value in asked if value.isdecimal() and int(value) > 0), 0) or _cores()


def machine_memory() -> float:
    """In bytes."""
    import psutil

    files = (group / name for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return float(min([psutil.virtual_memory().total, *(limit for file in files for limit in _numbers(file))]))
