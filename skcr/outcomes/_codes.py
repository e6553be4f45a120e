"""Recognise a registry's code for an unknown time, such as 9999."""

import re

import numpy as np

from skcr._input import DAYS_PER_YEAR, describe_rows, warn_of_input

_CODE = re.compile(r"9{2,}(\.9+)?|9{2,}[78]|8{3,}|7{3,}")
# A code is often divided, with the times around it, into weeks, months or years.
_UNITS = np.array([7, 12, 30.4375, 30.44, 365, DAYS_PER_YEAR, 365.25])
_CONVERTED = (np.array([[999], [9999], [99999]]) / _UNITS).ravel()


def is_code(value: float) -> bool:
    """Tell whether a number is written as codes for unknown are."""
    return bool(_CODE.fullmatch(f"{value:.10g}") or (np.abs(_CONVERTED - value) < 1e-9).any())


def warn_of_time_codes(time: np.ndarray, upper: np.ndarray | None = None) -> None:
    """Warn if the latest times are such codes, and stand far from all others."""
    if upper is not None:
        time = np.where(np.isfinite(upper), upper, time)
    code, rest = None, time.max()
    while rest > 0 and is_code(rest):
        below = time.max(where=time < rest, initial=0.0)
        # A real last time is 99 often enough, so that a short code must stand out more.
        short = f"{rest:.10g}" == "99"
        if 0 < below * (2 if short else 1.2) < rest and len(time) > 10 * short:
            code = rest, below
        rest = below
    if code is not None:
        warn_of_input(
            f"The time is far beyond all others, which end at {code[1]:.6g}, in "
            f"{describe_rows(time >= code[0], time)}. It looks like a code for unknown, but is "
            "taken as a time.",
            "Fill in the real times, or remove those rows from every input.",
        )
