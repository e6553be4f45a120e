"""Models as plain JSON, for those who may not see the data."""

import sys
from typing import Any

from sklearn.base import BaseEstimator

from skcr._input import check_number, reviewed
from skcr._storage import read_json, write_json
from skcr.estimators._aalen_johansen import AalenJohansenCIF
from skcr.estimators._cox import CauseSpecificCoxRegressor
from skcr.estimators._fine_gray import FineGrayRegressor
from skcr.estimators._fine_gray_cv import FineGrayCV
from skcr.estimators._illness_death import IllnessDeathRegressor
from skcr.estimators._interval_cif import IntervalCIF
from skcr.estimators._landmark import LandmarkRegressor
from skcr.estimators._multiple_imputation import MultipleImputationRegressor
from skcr.estimators._pseudo_obs import PseudoObsRegressor
from skcr.estimators._recalibrated import RecalibratedRegressor
from skcr.estimators._relative_survival import RelativeSurvivalCIF
from skcr.estimators._sieve import SieveCIFRegressor
from skcr.estimators._spline_hazard import SplineHazardRegressor

# All that a file can name. Each has its layout in `_storage/models.py`.
CLASSES = (
    AalenJohansenCIF,
    CauseSpecificCoxRegressor,
    FineGrayCV,
    FineGrayRegressor,
    IllnessDeathRegressor,
    IntervalCIF,
    LandmarkRegressor,
    MultipleImputationRegressor,
    PseudoObsRegressor,
    RecalibratedRegressor,
    RelativeSurvivalCIF,
    SieveCIFRegressor,
    SplineHazardRegressor,
)


@reviewed
def to_json(model: BaseEstimator) -> str:
    """Write what a model's predictions and their limits need, as plain JSON.

    It holds no rows and no residuals. Curves and baselines with many steps are thinned, which moves
    no risk from time 0 by as much as 0.001, times the slope of any recalibration. See
    :doc:`/sharing`, and :doc:`/json_format` for the format.

    Parameters
    ----------
    model : estimator
        Fitted curves, or a model with coefficients; also in a search, or in one of skcr's wrappers.
        Trees, `time_terms` and the other steps of a pipeline cannot be written.

    Returns
    -------
    str
        ASCII text, which `from_json` reads in this release and in all later ones.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, from_json, to_json
    >>> from skcr.datasets import load_mgus2
    >>> X, y = load_mgus2(return_X_y=True)
    >>> text = to_json(FineGrayRegressor(formula="age + sex", cause="death").fit(X, y))
    >>> from_json(text).coef_.round(3).tolist()
    [0.059, 0.371]
    """
    return write_json(model, CLASSES, sys.modules["skcr"].__version__)


@reviewed
def from_json(text: str | bytes, *, max_size: int = 50_000_000) -> Any:
    """Read a model that `to_json` wrote. It runs no code from the text.

    Parameters
    ----------
    text : str or bytes
        The content of the file, and not its name.
    max_size : int, default=50_000_000
        The most characters, or bytes, that it will read.

    Returns
    -------
    estimator
        A fitted one of the same class, which predicts with limits and has its `summary`. What
        needs the residuals, or the exact numbers at risk, gives an error.

    Raises
    ------
    ValueError
        If the text is too long, has been changed, or is not a sound model.
    """
    check_number("max_size", max_size, 1)
    return read_json(text, CLASSES, max_size)
