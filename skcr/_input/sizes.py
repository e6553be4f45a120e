"""Refuse work that is too large to hold, before any of it is done."""

import os
import sys
from contextlib import suppress
from pathlib import Path

MAX_CELLS = 2**30
FEWER_TIMES = "Pass `times` with only the times that you need."


def _room() -> float:
    """Give the bytes that this process could ever take; infinity where that is not known."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    page, room = resource.getpagesize(), float("inf")
    with suppress(OSError, ValueError):
        room = page * os.sysconf("SC_PHYS_PAGES")
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        with suppress(OSError):
            cap -= page * int(Path("/proc/self/statm").read_text().split()[0])
        room = min(room, cap)
    return room


def check_memory(cells: float, what: str, cure: str = FEWER_TIMES) -> None:
    """Refuse `what`, which holds so many floats at its peak, if they cannot fit."""
    if cells > 2**22 and 8 * cells > (room := _room()):
        raise ValueError(
            f"{what} would need about {8 * cells / 1e9:.1f} GB of memory, and there are "
            f"{room / 1e9:.1f} GB. {cure}"
        )


def check_result_size(
    n_rows: int, n_times: int, copies: float = 2.2, rows: str = "rows", width: int = 1
) -> None:
    """Refuse a result with `width` cells a row and time, of which the work holds some `copies`."""
    size = f"{n_rows:,} {rows} x {n_times:,} times" + f" x {width} columns" * (width > 1)
    if (cells := int(n_rows) * int(n_times) * width) > MAX_CELLS:
        raise ValueError(
            f"The result would have {size}, and the limit is 2^30 cells. {FEWER_TIMES}"
        )
    # Each time also has some arrays of its own, which count where the rows are few.
    check_memory(cells * copies + 16 * int(n_times), f"A result of {size}")
