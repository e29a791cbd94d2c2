"""What this computer has: memory, threads and a description for reports."""

import contextlib
import functools
import math
import os
import platform
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from optsr._inputs import integer
from optsr._version import __version__


@functools.cache
def memory_bytes() -> float:
    """Physical memory, or a container's limit if that is lower. Infinite where the system does not say."""
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limit = min(limit, int(Path(name).read_text()))
    return limit


def memory_shortfall(needed_bytes: float) -> str | None:
    """Say so if `needed_bytes` do not fit."""
    if needed_bytes <= memory_bytes():
        return None
    return f"needs about {needed_bytes / 1e9:,.1f} GB of memory, and this computer has {memory_bytes() / 1e9:,.1f} GB"


def checked_jobs(jobs: int | None) -> int:
    """The number of worker processes: for None or -1, one for each core that this process may use."""
    from joblib import cpu_count

    return cpu_count() if jobs in (None, -1) else integer("jobs", jobs, 1, 1024)


def one_thread() -> contextlib.AbstractContextManager:
    """Hold BLAS and OpenMP to one thread, for fair times and results that do not depend on the core count."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    # Finding the pools takes milliseconds, and only an import can add one.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def environment() -> dict[str, str]:
    """The CPU and the versions that a result depends on."""
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    found = {"cpu": cpu, "cores": str(os.cpu_count()), "os": platform.system(), "python": platform.python_version()}
    found["optsr"] = __version__
    for package in ("numpy", "scipy", "numba", "cvxpy", "scs", "clarabel"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
