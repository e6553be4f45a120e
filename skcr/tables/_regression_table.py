"""The table of a regression that journals print."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skcr._design import formula_parts
from skcr._input import (
    FitParams,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_list,
    check_aligned,
    collect_notes,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import critical_value
from skcr._pipelines import final_params, final_step, named_rows, term_names, transform_rows
from skcr._resampling import weight_among
from skcr.inference import about, coefficient_rows, labelled_table
from skcr.outcomes import Outcome, cause_position, parse_y
from skcr.tables._printing import RegressionTable

_COLUMNS = "n n_events estimate lower upper p_value global_p_value reference text"


def _as_text(estimate: float, lower: float, upper: float, ratio: bool) -> str:
    """Write "1.45 (1.28, 1.63)", with more decimals where two would hide the interval."""
    if not np.isfinite([estimate, lower, upper]).all():
        return "Not estimable"
    for digits in range(2, 9):
        low, high = round(lower, digits), round(upper, digits)
        if (low > 0 and high > low) if ratio else upper - lower > 3 * 10.0**-digits:
            break
    return "{:z.{d}f} ({:z.{d}f}, {:z.{d}f})".format(estimate, lower, upper, d=digits)


def _rows(
    fitted: BaseEstimator, X: TableLike, outcome: Outcome, counted: np.ndarray, level: float
) -> Iterator[tuple[tuple, list]]:
    """Yield the key and the cells of each row; a key is (cause or time, variable, level)."""
    model, names = final_step(fitted), list(term_names(fitted).values())
    if not np.size(getattr(model, "coef_", ())):
        raise ValueError(f"This {type(model).__name__} has no coefficients to tabulate.")
    ratio, p = model.ratio_name_ is not None, len(names)
    wanted = ["ratio", "ratio_lower", "ratio_upper"] if ratio else ["coef", "lower", "upper"]
    cells = model.summary(level)[[*wanted, "p_value"]].to_numpy()[-model.coef_.size :]
    cells = np.where(model.estimable_.reshape(-1, 1), cells, np.nan).reshape(-1, p, 4)
    kind, blocks = coefficient_rows(model) if model.coef_.ndim == 2 else ("", [None])
    terms, factors = model.terms_, model.factor_levels_
    design = model.design_matrix(transform_rows(fitted, X)).to_numpy()
    subject = np.arange(len(outcome)) if outcome.subject is None else outcome.subject

    for variable in dict.fromkeys(terms["variable"]):
        own = np.flatnonzero(terms["variable"] == variable)
        levels, members = factors.get(variable), np.ones((len(own), len(outcome)), dtype=bool)
        if has_reference := levels is not None and len(levels) == len(own) + 1:
            members = np.vstack([~design[:, own].any(axis=1), design[:, own].T != 0])
        else:
            levels = [":".join(re.findall(r"\[(.*?)\](?=:|$)", names[j])) for j in own]
            levels = [""] if names[own[0]] == variable or not levels[0] else levels
            if levels[0] and np.isin(design[:, own], (0, 1)).all():
                members = design[:, own].T != 0
        tests = np.full(len(blocks), np.nan)
        if model.estimable_[..., own].any():
            tests = model.wald_test(terms.index[own].tolist())["p_value"].to_numpy()[-len(blocks) :]
        name = names[own[0]] if terms.index[own[0]] == variable else variable
        for block, values, test in zip(blocks, cells[:, own], tests):
            cause = block if kind == "cause" else model.cause_
            code = 1 if outcome.kind == "relative" else cause_position(cause, outcome.causes) + 1
            reference = [[float(ratio), np.nan, np.nan, np.nan]] * has_reference
            for k, (label, rows, row) in enumerate(
                zip(levels, members & counted, [*reference, *values])
            ):
                counts = (
                    np.count_nonzero(np.bincount(subject[rows])),
                    np.sum(outcome.status[rows] == code),
                )
                first = has_reference and k == 0
                text = "Reference" if first else _as_text(row[0], row[1], row[2], ratio)
                yield (block, name, label), [*counts, *row, test, first, text]


def _one_at_a_time(
    estimator: BaseEstimator, X: TableLike, y: OutcomeLike, params: FitParams
) -> Iterator[tuple[BaseEstimator, TableLike]]:
    """Fit each variable alone, with any strata. A pipeline's other steps are fitted once."""
    if final_step(estimator, fitted=False) is not estimator:
        with collect_notes():
            whole = clone(estimator).fit(X, y, **params)
        params = final_params(estimator, params)
        estimator, X = final_step(whole), named_rows(whole, X)
    if getattr(estimator, "time_terms", None):
        raise ValueError("univariable=True takes no `time_terms`. Tabulate that model by itself.")
    table, strata = Table(BaseEstimator(), X, reset=True), getattr(estimator, "strata", None)
    stratum = None if strata is None else table.position(strata, "strata")
    if (formula := getattr(estimator, "formula", None)) is not None:
        for part in formula_parts(formula, table.names, stratum):
            yield clone(estimator).set_params(formula=part).fit(X, y, **params), X
        return
    fixed, columns = getattr(estimator, "fixed", None), range(len(table.names))
    settings = {"strata": table.names[stratum]} if stratum is not None else {}
    for k in columns if fixed is None else [table.position(c, "fixed") for c in as_list(fixed)]:
        if k != stratum:
            own = pd.DataFrame(
                {table.names[j]: table.column(j) for j in (k, stratum) if j is not None}
            )
            model = clone(estimator).set_params(
                **settings, **{"fixed": None} if fixed is not None else {}
            )
            own = own if table.is_frame else own.to_records(index=False)
            yield model.fit(own, y, **params), own


def _relabelled(keys: list[tuple], labels: Mapping[Label, Label]) -> list[tuple]:
    known = {part for key in keys for part in (key[1], key[1:], *key[1].split(":"))}
    # A term may be given as it is typed in the formula.
    labels = {
        key.replace("`", "") if isinstance(key, str) and key not in known else key: label
        for key, label in labels.items()
    }
    if unknown := [key for key in labels if key not in known]:
        warn_of_input(
            f"{preview(unknown)} in labels matches no row.",
            f"Give a variable, of {preview(dict.fromkeys(key[1] for key in keys), 20)}, or a pair "
            "of one and its level.",
        )

    def name(variable: str) -> str:
        parts = [variable] if variable in labels else variable.split(":")
        named = any(part in labels for part in parts)
        return " \u00d7 ".join(str(labels.get(part, part)) for part in parts) if named else variable

    keys = [
        (block, name(variable), labels.get((variable, level), level))
        for block, variable, level in keys
    ]
    if len(set(keys)) < len(keys):
        raise ValueError("labels gives two rows the same name. Give each a name of its own.")
    return keys


@reviewed
def regression_table(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    *,
    univariable: bool = False,
    level: float = 0.95,
    labels: Mapping[Label, Label] | None = None,
    params: FitParams | None = None,
) -> RegressionTable:
    """Fit a regression, and tabulate it with reference levels, counts and overall tests.

    Parameters
    ----------
    estimator : estimator
        A Fine-Gray, Cox, sieve or pseudo-value regressor, or a pipeline that ends in one. It is
        cloned, and not changed.
    X : array-like of shape (n_samples, n_features)
        Covariates.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    univariable : bool, default=False
        Fit each variable alone, with any strata. An interaction is fitted with its main effects.
    level : float, default=0.95
        The confidence level.
    labels : dict, default=None
        New names: ``{"age": "Age (years)", ("stage", "I"): "Early"}``.
    params : dict, default=None
        Arguments of `fit`, such as `sample_weight` and `cluster`.

    Returns
    -------
    RegressionTable of shape (n_rows, 9)
        A DataFrame indexed by `variable` and `level` ("" for a number), after `cause` or `time`
        where there are several. `n` and `n_events` count subjects and events over all follow-up,
        without weights. `estimate`, `lower` and `upper` are of the ratio, where there is one.
        `p_value` is the row's and `global_p_value` the variable's. `reference` marks reference
        levels, and `text` is like "1.45 (1.28, 1.63)".

    Examples
    --------
    >>> from skcr import FineGrayRegressor, regression_table
    >>> from skcr.datasets import load_mgus2
    >>> data = load_mgus2()
    >>> table = regression_table(FineGrayRegressor(), data.frame[["age", "sex"]], data.target)
    >>> table["text"].tolist()
    ['0.98 (0.97, 0.99)', 'Reference', '0.77 (0.54, 1.11)']
    """
    critical_value(level)
    check_aligned(X=X, y=y)
    params = dict(params or {})
    found: dict[tuple, list] = {}
    outcome = parse_y(
        y, accept=("exact", "interval", "relative"), user="regression_table", pieces=True
    )
    weight = weight_among(params, len(outcome))
    counted = np.ones(len(outcome), dtype=bool) if weight is None else weight > 0
    fits = (
        _one_at_a_time(estimator, X, y, params)
        if univariable
        else [(clone(estimator).fit(X, y, **params), X)]
    )
    for fitted, rows in fits:
        own = dict(_rows(fitted, rows, outcome, counted, level))
        last = list(own)[-1][1]
        found |= {key: row for key, row in own.items() if key[1] == last or not univariable}
    model = final_step(fitted)
    blocks = list(dict.fromkeys(key[0] for key in found))
    order = sorted(found, key=lambda key: blocks.index(key[0]))
    keys, several = _relabelled(order, labels or {}), model.coef_.ndim == 2
    names = [coefficient_rows(model)[0]] * several + ["variable", "level"]
    keys = [key[-len(names) :] for key in keys]
    table = RegressionTable(
        labelled_table(keys, names, [found[k] for k in order], _COLUMNS.split())
    )
    measure = model.ratio_name_ or ("Difference" if hasattr(model, "slopes") else "Coefficient")
    table.attrs |= {"measure": measure, "level": level, "ratio": model.ratio_name_ is not None}
    return table if names[0] == "cause" else about(table, model.cause_)
