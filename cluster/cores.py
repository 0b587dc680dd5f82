"""How many cores this process may use, and how a worker is kept to one of them."""

import math
import os
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    (
        "BLIS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that the affinity mask allows, or fewer where a cgroup sets a quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    mount = root / "sys/fs/cgroup"
    limits = [_words(mount / "cpu/cpu.cfs_quota_us") + _words(mount / "cpu/cpu.cfs_period_us")]
    groups = [line[3:] for line in _words(root / "proc/self/cgroup") if line.startswith("0::")]
    own = Path(groups[0].lstrip("/") if groups else "")
    limits += [_words(mount / group / "cpu.max") for group in (own, *own.parents)]
    quotas = [
        math.ceil(int(limit[0]) / int(limit[1]))
        for limit in limits
        if len(limit) == 2 and limit[0].isdigit()  # no quota reads "max" or "-1"
    ]
    return min([cores or 1, *quotas])


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []
