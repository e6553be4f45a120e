"""A model that knows the risk at a few times only is asked about those."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import preview
from skcr._numerics.core import is_after
from skcr.exceptions import ModelWarning

_GRID = "Times of the model"


@check(_GRID, ModelWarning)
def check_last_time(known: np.ndarray, times: np.ndarray) -> Finding:
    """Its curves are flat after the last of the `known` times."""
    if not is_after(times.max(), known[-1]):
        return Finding(f"The model is fitted up to time {known[-1]:g}, and not asked beyond it.")
    return Finding(
        f"Time {times.max():g} is past the last time of the model, {known[-1]:g}. The curves are "
        "flat from there, which understates the risk.",
        "Refit with later `times`.",
        size=times.max(),
    )


@check(_GRID, ModelWarning)
def check_grid(known: np.ndarray, times: np.ndarray, area: bool) -> Finding | None:
    """It draws straight lines between them, from 0, which must not decide a treatment's effect."""
    edges = np.r_[0, known]
    widths = np.diff(edges)[edges[:-1] < times.max()]
    if area and widths.max(initial=0) > 0.2001 * times.max():
        return Finding(
            f"The estimator was fitted at the times {preview(known)}, too few for the area under "
            "its curves.",
            'Give it measure="time_lost", or ten evenly spaced `times`.',
        )
    if not area and ((times > 0) & is_after(known[0], times)).any():
        return Finding(
            f"The estimator was fitted from time {known[0]:g} on, so earlier risks are a guess.",
            "Give it the `times` that you ask for.",
        )
    return None
