"""How much more memory this process can take."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def room() -> float:
    """In bytes, under the machine's, a container's and the process's limits, where it can tell."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with contextlib.suppress(OSError, ValueError):
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    left = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            left.append(int(Path(path).read_text()) - resident)
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        left.append(addresses - mapped)
    return max(min(left), 0)
