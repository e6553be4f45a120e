"""Write one JSON file of each kind: python -m tests.saved.json_files FOLDER [PLAN ...]

A file is never rewritten. Beside it are the answers that the fitted model gave, and those that the
model from the file gave when it was written.
"""

import json
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.base import clone

import skcr
from tests.saved import options

# By the file's name, a plan of `options`, and what differs from it.
PLANS = {
    "curves": ("curves by two", {}),
    "curves_weighted": ("curves, weights and entry", {}),
    "crude": ("relative, period", {}),
    "crude_standardised": ("crude, standardised", {}),
    "intervals": ("interval curves", {"knots": 1}),
    "intervals_npmle": ("interval curves, npmle", {}),
    "fine_gray": ("formula, statistics", {}),
    "fine_gray_strata": ("fine-gray, limits", {}),
    "lasso": ("lasso", {"time_terms": None, "cv": 2}),
    "cox": ("cox, formula", {"time_terms": None, "ties": "efron"}),
    "sieve": ("sieve, formula", {}),
    "pseudo": ("formula", {}),
    "spline_hazards": ("spline hazards", {}),
    "excess": ("spline hazards, excess", {}),
    "illness": ("illness and death", {"max_iter": 5}),
    "imputation": ("imputation", {}),
    "landmarks": ("landmarks", {}),
    "recalibrated": ("recalibrated", {}),
}
_plans, _outcomes = cache(options.plans), cache(options.outcomes)


def rows_of(name):
    rows = _plans()[PLANS[name][0]][1]
    return None if rows is None else rows[1:4]


@cache
def fitted(name):
    plan, changes = PLANS[name]
    model, X, y, arguments = _plans()[plan]
    with warnings.catch_warnings(action="ignore"):
        return clone(model).set_params(**changes).fit(X, _outcomes()[y], **arguments)


def answers(model, rows):
    times = np.multiply([1.1, 2.0, 5.3], 1 if "excess" in list(model.causes_) else 12)
    # The third row of the imputed model has a gap, which is slow to fill.
    few = None if rows is None else rows[:2]
    with warnings.catch_warnings(action="ignore"):
        table = model.summary()
        found = {
            "predict": model.predict(rows),
            "curves": model.predict_cumulative_incidence(few, times),
            "table": table[["coef" if "coef" in table else "estimate", "std_error"]].to_numpy(),
        }
        if getattr(model, "has_curve_limits_", True):
            found["limits"] = np.array(model.predict_interval(few, times))
    return {name: np.nan_to_num(own, nan=-1).tolist() for name, own in found.items()}


if __name__ == "__main__":
    (folder := Path(__file__).parent / sys.argv[1]).mkdir()
    given = {}
    for name in sys.argv[2:] or PLANS:
        (folder / f"{name}.json").write_text(text := skcr.to_json(fitted(name)))
        both = {"fitted": fitted(name), "read": skcr.from_json(text)}
        given[name] = {key: answers(model, rows_of(name)) for key, model in both.items()}
    (folder / "answers.txt").write_text(json.dumps(given) + "\n")
