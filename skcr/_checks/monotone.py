"""Whether the data agree with the directions that a model is held to."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._input import Label, preview
from skcr.exceptions import ModelWarning

_CLEAR = 4.0


@check("Monotone hazards", ModelWarning, replicates=False)
def check_monotone(
    signs: np.ndarray, z: np.ndarray, names: list[str], causes: list[Label], cause: int
) -> Finding | None:
    """A hazard that is held against its trend is wrong at both ends of that column.

    `signs` and `z` are (causes, columns): the directions, and the trends that the model leaves.
    """
    if not signs.any():
        return None
    against = -signs * z
    k, j = np.unravel_index(against.argmax(), against.shape)
    if against[k, j] < _CLEAR:
        return Finding("No hazard clearly goes against its constraint.")
    argument, cure = "monotonic_cst", "Check its sign, or take that column out of `monotonic_cst`."
    if k != cause:
        argument = "monotonic_risk"
        cure = "Set `monotonic_risk=False`, or take that column out of `monotonic_cst`."
    return Finding(
        f"The hazard of {preview([causes[k]])} clearly {'rises' if z[k, j] > 0 else 'falls'} with "
        f"{names[j]!r} (z = {abs(z[k, j]):.1f}), which `{argument}` forbids. So the risks are "
        "biased where that column is high or low.",
        cure,
        size=float(against[k, j]),
    )
