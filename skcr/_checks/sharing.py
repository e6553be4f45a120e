"""Judge what a model loses when it is written for others."""

import numpy as np

from skcr._checks.finding import Finding, check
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
