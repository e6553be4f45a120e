"""Judge what a model loses when it is written for others."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._numerics.core import divide
from skcr.exceptions import SmallSampleWarning


@check("Limits of a shared model", SmallSampleWarning)
def check_withheld(whole: np.ndarray, shared: np.ndarray) -> Finding:
    """Withholding what tells of single subjects should hardly move some limits, (2, ...)."""
    move = np.nan_to_num(np.abs(shared - whole)).max(axis=0)
    large = move > np.maximum((whole[1] - whole[0]) / 10, 0.01)
    if not large.any():
        return Finding("The file's limits are close to the model's.")
    return Finding(
        "Parts of the baseline rest on one or two subjects, and the file withholds what would "
        f"identify them. That moves the limits of some risks by up to {move[large].max():.2f}.",
        'Refit with `variance="bootstrap"`, or with `variance=None` to share no limits.',
    )


@check("Windows of a shared model", SmallSampleWarning, replicates=False)
def check_thinned(risk: np.ndarray, gone: np.ndarray, share: float) -> Finding | None:
    """A file's steps must be small beside the `risk` (n, W) in a window.

    They are a `share` of the risk `gone` (n, 1) before it, and count among those who are left.
    """
    move = divide(np.minimum(0.001, share * gone), 1 - gone)
    if not (large := (move > np.maximum(0.001, risk / 20)).any(axis=1)).any():
        return None
    return Finding(
        f"A JSON file keeps its curves at fewer times. For late starts and short windows, as in "
        f"{large.sum():,} of {len(large):,} rows, that can move a risk by over a twentieth of it, "
        f"and by up to {move[large].max():.2g}.",
        "Use longer windows, or share a SplineHazardRegressor, which is written exactly.",
    )
