"""The memory that this process may use, as the system, a container and `ulimit` allow."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")


def memory() -> float:
    """In bytes; infinite where nothing tells."""
    room = [math.inf, *_container_limits()]
    with suppress(AttributeError, ValueError, OSError):
        room.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            room.append(status[1])
    else:
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            with suppress(OSError):  # the libraries have taken much of the address space
                pages = int(Path("/proc/self/statm").read_text().split()[0])
                cap = max(cap - pages * resource.getpagesize(), 1)
            room.append(cap)
    return min(size for size in room if size > 0)


def lacking(needed: float) -> str | None:
    """The end of a sentence that says so, if so many bytes are not to be had."""
    if needed <= (room := memory()):
        return None
    return (
        f"needs about {needed / 1e9:,.1f} GB of memory, and the limit here is {room / 1e9:,.1f} GB"
    )


def _container_limits() -> Iterator[int]:
    """Of this process's control group and those above it, in versions 2 and 1."""
    groups = [Path()]
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers:
                own = Path(name.lstrip("/"))
                groups += [own, *own.parents]
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((CGROUPS / file).read_text())
