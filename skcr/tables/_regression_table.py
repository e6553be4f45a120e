"""The table of a regression that journals print."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skcr._design import as_typed_term, censoring_positions, formula_parts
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
from skcr._numerics.core import critical_value, is_after
from skcr._pipelines import (
    final_params,
    final_step,
    named_rows,
    term_names,
    transform_rows,
)
from skcr._resampling import weight_among
from skcr.inference import (
    Origin,
    about,
    coefficient_rows,
    effect_name,
    format_interval,
    labelled_table,
    review_pipeline,
    trace_columns,
)
from skcr.outcomes import Outcome, cause_position, parse_y
from skcr.tables._meaning import Meanings
from skcr.tables._printing import RegressionTable

_COLUMNS = "n n_events estimate lower upper p_value global_p_value reference text note"


def _cases(model: BaseEstimator, outcome: Outcome, kind: str, block: Any) -> np.ndarray:
    """Mark the events that one block of coefficients is about. With a life table, the deaths."""
    cause = block if kind == "cause" else model.cause_
    code = 1 if outcome.kind == "relative" else cause_position(cause, outcome.causes) + 1
    end = block if kind == "time" else model.times_[-1] if hasattr(model, "slopes") else np.inf
    return (outcome.status == code) & ~(end < np.inf and is_after(outcome.time, end))


def _rows(
    fitted: BaseEstimator,
    X: TableLike,
    outcome: Outcome,
    counted: np.ndarray,
    level: float,
    origins: dict[str, Origin],
) -> Iterator[tuple[tuple, list]]:
    """Yield the key and the cells of each row; a key is (cause or time, variable, caption)."""
    model, names = final_step(fitted), list(term_names(fitted).values())
    if not np.size(getattr(model, "coef_", ())):
        raise ValueError(f"This {type(model).__name__} has no coefficients to tabulate.")
    ratio, p, rows = model.ratio_name_ is not None, len(names), transform_rows(fitted, X)
    meanings, table = Meanings(fitted, origins), Table(BaseEstimator(), rows, reset=True)
    cells = model.summary(level)[["coef", "lower", "upper", "p_value"]].to_numpy()
    cells = np.where(model.estimable_.reshape(-1, 1), cells[-model.coef_.size :], np.nan).reshape(
        -1, p, 4
    )
    cells[..., :3] *= np.array([meanings.slope(j) for j in range(p)])[:, None]
    cells[..., 1:3].sort(axis=-1)
    with np.errstate(over="ignore"):
        cells[..., :3] = np.exp(cells[..., :3]) if ratio else cells[..., :3]
    kind, blocks = coefficient_rows(model) if model.coef_.ndim == 2 else ("", [None])
    terms, factors, design = (
        model.terms_,
        model.factor_levels_,
        model.design_matrix(rows).to_numpy(),
    )
    subject = np.arange(len(outcome)) if outcome.subject is None else outcome.subject
    cases = [_cases(model, outcome, kind, block) for block in blocks]

    for variable in dict.fromkeys(terms["variable"]):
        own = np.flatnonzero(terms["variable"] == variable).tolist()
        captions, held = [meanings.caption(j) for j in own], [meanings.rows(j, table) for j in own]
        levels, members = factors.get(variable), np.ones((len(own), len(outcome)), dtype=bool)
        notes = list(map(meanings.note, own))
        if has_reference := levels is not None and len(levels) == len(own) + 1:
            members = np.vstack([~design[:, own].any(axis=1), design[:, own].T != 0])
            captions = [captions[0]._replace(level=label) for label in levels]
            held, notes = held[:1] + held, ["", *notes]
        elif captions[0].level and np.isin(design[:, own], (0, 1)).all():
            members = design[:, own].T != 0
        elif (
            meanings.origins[terms["columns"].iloc[own[0]][0]].stem
            and len(np.unique(design[:, own])) == 2
        ):
            members = design[:, own].max() == design[:, own].T
        members = np.array([one & rows for one, rows in zip(members & counted, held)])
        # A level such as "missing" may be all that the imputer filled in.
        seen = members & ~meanings.imputed(own[0])
        members = np.where(seen.any(axis=1, keepdims=True), seen, members)
        tests = np.full(len(blocks), np.nan)
        if model.estimable_[..., own].any():
            joint, sums = meanings.hypothesis(own[0])
            tests = model.wald_test(terms.index[joint].tolist(), contrasts=sums)[
                "p_value"
            ].to_numpy()[-len(blocks) :]
        name = names[own[0]] if terms.index[own[0]] == variable else variable
        for block, values, test, case in zip(blocks, cells[:, own], tests, cases):
            reference = [[float(ratio), np.nan, np.nan, np.nan]] * has_reference
            for k, (caption, rows, row) in enumerate(zip(captions, members, [*reference, *values])):
                counts = np.count_nonzero(np.bincount(subject[rows])), case[rows].sum()
                first = has_reference and k == 0
                text = "Reference" if first else format_interval(row[0], row[1], row[2], ratio)
                yield (block, name, caption), [*counts, *row, test, first, text, notes[k]]


def _fitted(
    estimator: BaseEstimator, X: TableLike, y: OutcomeLike, params: FitParams
) -> tuple[BaseEstimator, dict[str, Origin]]:
    """Fit a regression, and trace its columns through any pipeline."""
    fitted = clone(estimator).fit(X, y, **params)
    return fitted, trace_columns(fitted, X) if hasattr(final_step(fitted), "coef_") else {}


def _one_at_a_time(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    params: FitParams,
    origins: dict[str, Origin],
) -> Iterator[tuple[BaseEstimator, TableLike]]:
    """Fit each variable alone, with any strata. An encoder's columns of one go together."""
    if getattr(estimator, "time_terms", None):
        raise ValueError("univariable=True takes no `time_terms`. Tabulate that model by itself.")
    table = Table(BaseEstimator(), X, reset=True)
    strata = table.positions(getattr(estimator, "strata", None), "strata")
    given, columns = getattr(estimator, "fixed", None), range(len(table.names))
    fixed = None if given is None else [table.position(c, "fixed") for c in as_list(given)]
    estimator = estimator if fixed is None else clone(estimator).set_params(fixed=None)
    if (formula := getattr(estimator, "formula", None)) is not None:
        for part in formula_parts(formula, table.names, strata, fixed):
            yield clone(estimator).set_params(formula=part).fit(X, y, **params), X
        return
    settings: dict = {"strata": [table.names[k] for k in strata]} if strata else {}
    followed = censoring_positions(table, getattr(estimator, "censoring", None))
    settings |= {"censoring": [table.names[k] for k in followed]} if followed else {}
    variables: dict[str, list[int]] = {}
    for k in columns if fixed is None else fixed:
        if k not in strata:
            name = table.names[k]
            variables.setdefault(origins.get(name, Origin()).stem or name, []).append(k)
    for group in variables.values():
        own = pd.DataFrame({table.names[j]: table.column(j) for j in (*group, *strata, *followed)})
        model = clone(estimator).set_params(**settings)
        if set(followed) - {*group, *strata}:
            # Those columns come along for the censoring alone.
            names = [table.names[j] for j in group]
            if "fixed" in model.get_params(deep=False):
                model.set_params(fixed=names)
            else:
                model.set_params(formula=" + ".join(formula_parts(".", table.names, [], group)))
        own = own if table.is_frame else own.to_records(index=False)
        yield model.fit(own, y, **params), own


def _relabelled(keys: list[tuple], labels: Mapping[Label, Label]) -> list[tuple]:
    known = {
        part
        for _, name, own in keys
        for part in (name, (name, own.level), *own.at, *name.split(":"))
    }
    # A term may be given as it is typed in the formula.
    typed = {as_typed_term(own): own for own in known if isinstance(own, str)}
    labels = {
        typed.get(as_typed_term(key), key)
        if isinstance(key, str) and key not in known
        else key: label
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
        (block, name(variable), own.text(labels.get((variable, own.level), own.level), labels))
        for block, variable, own in keys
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
    RegressionTable of shape (n_rows, 9 or 10)
        A DataFrame indexed by `variable` and `level` ("" for a number), after `cause` or `time`
        where there are several. A level says if its row holds only for some, as in "Lev, at sex =
        F". `n` and `n_events` count subjects and events, without weights or imputed values, and in
        a pseudo-value model up to its time. `estimate`, `lower` and `upper` are of the ratio,
        where there is one, and per unit of X even after a scaler. `p_value` is the row's, and
        `global_p_value` is of all terms that use the variable, its interactions too. `reference`
        marks reference levels, and `text` is like "1.45 (1.28, 1.63)". If any estimate is a ratio
        of ratios, or the like, a column `note` says so.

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
    fits: Iterable[tuple[BaseEstimator, TableLike]]
    if not univariable:
        whole, origins = _fitted(estimator, X, y, params)
        fits = [(whole, X)]
    elif final_step(estimator, fitted=False) is estimator:
        whole, origins, fits = None, {}, _one_at_a_time(estimator, X, y, params, {})
    else:
        # A pipeline's other steps are fitted once.
        with collect_notes():
            whole, origins = _fitted(estimator, X, y, params)
        own_params = final_params(estimator, params)
        fits = _one_at_a_time(final_step(whole), named_rows(whole, X), y, own_params, origins)
    for fitted, rows in fits:
        own = dict(_rows(fitted, rows, outcome, counted, level, origins))
        last = list(own)[-1][1]
        # The main effects that came with an interaction have fits of their own.
        with_mains = univariable and getattr(fitted, "formula", None) is not None
        found |= {key: row for key, row in own.items() if key[1] == last or not with_mains}
    model = final_step(fitted)
    review_pipeline(fitted if whole is None else whole, origins)
    blocks = list(dict.fromkeys(key[0] for key in found))
    order = sorted(found, key=lambda key: blocks.index(key[0]))
    keys, several = _relabelled(order, labels or {}), model.coef_.ndim == 2
    names = [coefficient_rows(model)[0]] * several + ["variable", "level"]
    keys = [key[-len(names) :] for key in keys]
    table = RegressionTable(
        labelled_table(keys, names, [found[k] for k in order], _COLUMNS.split())
    )
    if not table["note"].any():
        del table["note"]
    measure, when = effect_name(model)
    table.attrs |= {"measure": measure, "level": level, "ratio": model.ratio_name_ is not None}
    events = "Deaths" if outcome.kind == "relative" else "Events"
    table.attrs |= {"when": when, "events": events + f" by {model.times_[-1]:g}" * bool(when)}
    return table if names[0] == "cause" else about(table, model.cause_)
