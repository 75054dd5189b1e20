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
    """Return the bytes of memory that this process may use, or infinity if that is unknown.

    It is the least of the physical memory, any container's limit, and the address space that
    `ulimit -v` has left.
    """
    sizes = [math.inf, *_container_limits()]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            sizes.append(status[1])
    else:
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space > 0:
            with suppress(OSError):  # the libraries have taken much of the address space
                pages = int(Path("/proc/self/statm").read_text().split()[0])
                address_space = max(address_space - pages * resource.getpagesize(), 1)
            sizes.append(address_space)
    return min(size for size in sizes if size > 0)


def memory_shortage(needed: float) -> str | None:
    """Describe the shortage if `needed` bytes exceed the memory limit, or else return None.

    The text completes a sentence whose subject is the work: "needs about 9.0 GB of memory, ...".
    """
    room = memory()
    if needed <= room:
        return None
    return (
        f"needs about {needed / 1e9:,.1f} GB of memory, and the limit here is {room / 1e9:,.1f} GB"
    )


def _container_limits() -> Iterator[int]:
    """Yield the memory limits, in bytes, of this process's Linux control group and its parents.

    Versions 2 and 1 of cgroups are both read. A group with no limit file, or with "max", is
    skipped.
    """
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
