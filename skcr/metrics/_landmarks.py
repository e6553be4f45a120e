"""Every score at each landmark, with limits and paired tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import at_landmark, check_default_cause
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    check_aligned,
    count_rows,
    reviewed,
    take_rows,
)
from skcr._numerics.core import is_after
from skcr._printing import JournalTable
from skcr.inference import about
from skcr.metrics._evaluate import EvaluationResult, evaluate
from skcr.outcomes import LANDMARK, cause_position, parse_y, read_since, read_window

# Those that need no bootstrap, of which a paper has room for at every landmark.
_USUAL = ("auc", "brier", "ipa", "observed_expected", "calibration_slope")


@dataclass(frozen=True, eq=False, repr=False)
class LandmarkEvaluation(EvaluationResult):
    """What `evaluate_landmarks` returns. It prints as a journal's table, and has its writers.

    Attributes
    ----------
    scores, contrasts, calibration_test : DataFrame
        As in `EvaluationResult`, with the level `landmark` in place of `time`.
    counts : DataFrame of shape (n_landmarks, 2)
        By `landmark`, the rows `n_at_risk`, and their `n_events` of the cause within the window.
    window : float
        The time after each landmark that the risks are for.
    """

    counts: pd.DataFrame
    window: float

    def formatted(self) -> JournalTable:
        """Give the table as it is printed: at each landmark the scores, and their differences.

        Returns
        -------
        JournalTable of shape (n_landmarks * n_metrics * (n_models + n_pairs), 1 or 2)
            Of text. With several models, the differences have p-values.
        """
        table = super().formatted()
        table.index = table.index.set_names(LANDMARK, level=0)
        table.columns.name = f"{table.columns.name}, within {self.window:g}"
        return table


def _by_landmark(tables: list[pd.DataFrame], landmarks: np.ndarray, cause: Label) -> pd.DataFrame:
    """Join the landmarks' tables, with each key's rows together as in `evaluate`."""
    keys = tables[0].index.names[:-1]
    parts = [own.reset_index().assign(time=at) for own, at in zip(tables, landmarks)]
    table = pd.concat(parts).sort_index(kind="stable").rename(columns={"time": LANDMARK})
    table = table.set_index([*keys, LANDMARK])
    table.attrs = dict(tables[0].attrs)
    return about(table, cause)


@reviewed
def evaluate_landmarks(
    y: OutcomeLike,
    incidence: ArrayLike | Mapping[Label, ArrayLike],
    landmark: ArrayLike,
    window: float,
    *,
    cause: Label = None,
    metrics: str | Sequence[str] | None = None,
    sample_weight: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    censoring: TableLike = None,
    **options: Any,
) -> LandmarkEvaluation:
    """Score risks at each landmark, among those who are event-free then, and compare models.

    Each landmark is a call of `evaluate`, with its own weights for censoring. A subject has one
    row there, so it need not be named as a cluster.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_rows,)
        The outcome from `landmark_data`, timed from each row's landmark.
    incidence : array-like of shape (n_rows,) or (n_rows, 1), or dict of them
        The risk of `cause` within the window, by the model's name, from any source. Those of
        `cross_val_predict_landmarks` are out of fold.
    landmark : array-like of shape (n_rows,)
        That column of the X from `landmark_data`.
    window : float
        The time after the landmark that the risks are for.
    cause : label, default=None
        None is the first cause.
    metrics : str or list of str, default=None
        Any of `evaluate`'s. None is "auc", "brier", "ipa", "observed_expected" and
        "calibration_slope".
    sample_weight, cluster, censoring
        As in `evaluate`, with one row for each of y.
    **options
        Passed to `evaluate`, such as `level` and `random_state`.

    Returns
    -------
    LandmarkEvaluation
        With the tables `scores`, `contrasts`, `calibration_test` and `counts`.

    Examples
    --------
    >>> from skcr import landmark_data
    >>> from skcr.datasets import load_pbc_pieces
    >>> from skcr.metrics import evaluate_landmarks
    >>> X, y, _ = landmark_data(*load_pbc_pieces(return_X_y=True), [0, 2, 4])
    >>> asked = {"cause": "death", "metrics": "auc"}
    >>> result = evaluate_landmarks(y, X["bilirubin"], X["landmark"], 3, **asked)
    >>> result.scores["estimate"].round(2).tolist()
    [0.85, 0.86, 0.77]
    """
    outcome = parse_y(y, accept=("exact",), user="evaluate_landmarks", pieces=True)
    if outcome.delayed:
        raise ValueError(
            "y has times of entry or pieces, so it is not timed from the landmarks. Give the y "
            "from `landmark_data`."
        )
    models: Mapping = incidence if isinstance(incidence, Mapping) else {"model": incidence}
    columns = {"sample_weight": sample_weight, "cluster": cluster, "censoring": censoring}
    named = {f"incidence[{name!r}]": own for name, own in models.items()}
    check_aligned(y=y, landmark=landmark, **named, **columns)
    since, length = read_since(landmark, LANDMARK), read_window(window)
    if count_rows(since) != len(outcome) or np.isinf(length):
        raise ValueError('Give each row its time, as `landmark=X["landmark"]`, and one `window=`.')
    # Settle the cause here: a landmark that lacks the first would pick another.
    if cause is None:
        check_default_cause(list(outcome.causes))
    cause = outcome.causes[position := cause_position(cause, outcome.causes)]
    options |= {"cause": cause, "metrics": _USUAL if metrics is None else metrics}
    (landmarks, at), results = np.unique(since, return_inverse=True), []
    if len(landmarks) > max(len(at) / 10, 1):
        raise ValueError(
            f"There are {len(landmarks):,} different landmarks in {len(at):,} rows, too few at "
            "each to score. Use a few common times, as `landmark_data` does."
        )
    for k, time in enumerate(landmarks):
        rows = np.flatnonzero(at == k)
        risks = {name: take_rows(own, rows) for name, own in models.items()}
        given = {name: take_rows(own, rows) for name, own in columns.items()}
        with at_landmark(time):
            results.append(evaluate(outcome.take(rows).as_y(), risks, [length], **given, **options))
    scores, contrasts, tests = (
        _by_landmark([getattr(own, name) for own in results], landmarks, cause)
        for name in ("scores", "contrasts", "calibration_test")
    )
    case = (outcome.status == position + 1) & ~is_after(outcome.time, length)
    counts = {"n_at_risk": np.bincount(at), "n_events": np.bincount(at, case).astype(int)}
    table = pd.DataFrame(counts, pd.Index(landmarks, name=LANDMARK))
    return LandmarkEvaluation(scores, contrasts, tests, about(table, cause), length)
