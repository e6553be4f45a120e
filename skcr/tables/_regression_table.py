"""The table of a regression that journals print."""

from collections.abc import Iterator, Mapping

import numpy as np
from sklearn.base import BaseEstimator

from skcr._design import as_typed_term
from skcr._input import (
    FitParams,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    check_aligned,
    feature_names,
    preview,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import critical_value
from skcr._pipelines import (
    extrapolates,
    final_step,
    is_penalised,
    refuse_landmarks,
    term_names,
    transform_rows,
)
from skcr._printing import format_interval
from skcr._resampling import weight_among
from skcr.inference import (
    Origin,
    about,
    coefficient_rows,
    labelled_table,
    review_pipeline,
)
from skcr.outcomes import ANY_KIND, Outcome, parse_y
from skcr.tables._fitting import (
    at_risk,
    cases,
    fit_available,
    gaps_in,
    imputation_attrs,
    table_attrs,
    traced,
    univariable_fits,
)
from skcr.tables._meaning import Caption, Meanings
from skcr.tables._printing import DROPPED, LEFT_OUT, RegressionTable

_COLUMNS = (
    "n n_events estimate lower upper p_value global_p_value reference text note n_imputed n_missing"
)


def _subjects(subject: np.ndarray, rows: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(subject[rows])))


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
    lacking, design = np.isnan(design), np.nan_to_num(design)
    subject = np.arange(len(outcome)) if outcome.subject is None else outcome.subject
    events = [cases(model, outcome, kind, block) for block in blocks]
    absent: dict = dict(zip(blocks, getattr(model, "left_out_", np.zeros(cells.shape[:2], bool))))
    exposed = [at_risk(outcome, block) & counted for block in blocks]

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
        gaps = lacking[:, own].any(axis=1) & counted
        members &= ~gaps
        seen = members & ~meanings.imputed(own[0])
        members = np.where(seen.any(axis=1, keepdims=True), seen, members)
        tests = np.full(len(blocks), np.nan)
        if model.estimable_[..., own].any():
            joint, sums = meanings.hypothesis(own[0])
            tests = model.wald_test(terms.index[joint].tolist(), contrasts=sums)[
                "p_value"
            ].to_numpy()[-len(blocks) :]
        name = names[own[0]] if terms.index[own[0]] == variable else variable
        if extrapolates(model) and terms["varying"].iloc[own[0]]:
            # A spline's single terms mean nothing, and would be read as ratios.
            for block, test, case, risk in zip(blocks, tests, events, exposed):
                counts = _subjects(subject, risk), case[counted].sum()
                blank, text = (
                    [np.nan] * 4,
                    LEFT_OUT if absent[block][own[0]] else "Changes with time",
                )
                yield (
                    (block, variable, Caption("")),
                    [*counts, *blank, test, False, text, "", 0],
                )
            continue
        for block, values, test, case, risk in zip(blocks, cells[:, own], tests, events, exposed):
            reference = [[float(ratio), np.nan, np.nan, np.nan]] * has_reference
            for k, (caption, rows, row) in enumerate(zip(captions, members, [*reference, *values])):
                counts = _subjects(subject, rows & risk), case[rows].sum()
                first = has_reference and k == 0
                text = "Reference" if first else format_interval(row[0], row[1], row[2], ratio)
                if not first and is_penalised(model) and row[0] == float(ratio):
                    text = DROPPED
                if absent[block][own[k - has_reference]]:
                    text, row = LEFT_OUT, [np.nan] * 4
                yield (
                    (block, name, caption),
                    [*counts, *row, test, first, text, notes[k], _subjects(subject, gaps)],
                )
    if getattr(model, "onset_term", False):
        (block, name), row = next(model.summary(level).iterrows())
        ratios = row[["ratio", "ratio_lower", "ratio_upper"]].tolist()
        counts = _subjects(subject, exposed[-1]), events[-1][counted].sum()
        text = format_interval(ratios[0], ratios[1], ratios[2], True)
        yield (
            (block, name, Caption("")),
            [*counts, *ratios, *[row["p_value"]] * 2, False, text, "", 0],
        )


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
            "of one and its level. Codes have levels once they are a factor, as in C(sex).",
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
    available_rows: bool = False,
    level: float = 0.95,
    labels: Mapping[Label, Label] | None = None,
    params: FitParams | None = None,
) -> RegressionTable:
    """Fit a regression, and tabulate it with reference levels, counts and overall tests.

    Parameters
    ----------
    estimator : estimator
        Any regressor with coefficients, perhaps within a
        `MultipleImputationRegressor`, or a pipeline that ends in one. It is cloned, and not
        changed.
    X : array-like of shape (n_samples, n_features)
        Covariates.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    univariable : bool, default=False
        Fit each variable alone, with any strata. An interaction is fitted with its main effects.
        Any imputations are made once, for the whole model.
    available_rows : bool, default=False
        Fit each model to the rows that have all of its columns, and count the others as
        `n_missing`. A pipeline's columns are all of X, unless it is `univariable`. The result is
        unbiased if the gaps are unrelated to the outcome.
    level : float, default=0.95
        The confidence level.
    labels : dict, default=None
        New names: ``{"age": "Age", ("stage", "I"): "Early", ("cause", 1): "Relapse"}``.
    params : dict, default=None
        Arguments of `fit`, such as `sample_weight` and `cluster`.

    Returns
    -------
    RegressionTable of shape (n_rows, 9 to 11)
        A DataFrame indexed by `variable` and `level` ("" for a number), after `cause` or `time`
        where there are several. A level says if its row holds only for some, as in "Lev, at sex =
        F". `n` and `n_events` count subjects and events, without weights or imputed values, and in
        a pseudo-value model up to its time; for death after illness, of those seen ill.
        `estimate`, `lower` and `upper` are of the ratio,
        where there is one, and per unit of X even after a scaler. `p_value` is the row's, and
        `global_p_value` is of all terms that use the variable, its interactions too. `reference`
        marks reference levels, and `text` is like "1.45 (1.28, 1.63)". If any estimate is a ratio
        of ratios, or the like, a column `note` says so. With multiple imputation, `n_imputed`
        counts the subjects whose variable was imputed, and the headings any imputed strata and
        causes.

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
    instead = "Read its `summary`, or tabulate the `landmark_data` of one landmark."
    refuse_landmarks(final_step(estimator, fitted=False), "regression_table", instead)
    check_aligned(X=X, y=y)
    params = dict(params or {})
    found: dict[tuple, list] = {}
    outcome = parse_y(y, accept=ANY_KIND, user="regression_table", pieces=True, unknown=True)
    weight = weight_among(params, len(outcome))
    counted = np.ones(len(outcome), dtype=bool) if weight is None else weight > 0
    gaps = gaps_in(X) if available_rows else None
    if univariable:
        fits, whole, origins = univariable_fits(estimator, X, y, params, gaps)
    else:
        fits = [one := fit_available(estimator, X, y, params, gaps)]
        whole, origins = one.model, traced(one)
    subject = np.arange(len(outcome)) if outcome.subject is None else outcome.subject
    imputed: dict = {}
    for fitted, rows, kept in fits:
        terms = getattr(model := final_step(fitted), "terms_", {"columns": ()})["columns"]
        shown = {feature_names(model)[k] for own in terms for k in own}
        imputed |= imputation_attrs(model, shown)
        missing = np.count_nonzero(np.bincount(np.delete(subject, kept), np.delete(counted, kept)))
        cells = _rows(fitted, rows, outcome.take(kept), counted[kept], level, origins)
        own = {key: [*row, missing] for key, row in cells}
        last = list(own)[-1][1]
        # The main effects that came with an interaction have fits of their own.
        with_mains = univariable and getattr(fitted, "formula", None) is not None
        found |= {key: row for key, row in own.items() if key[1] == last or not with_mains}
    review_pipeline(fitted if whole is None else whole, origins)
    blocks = list(dict.fromkeys(key[0] for key in found))
    order = sorted(found, key=lambda key: blocks.index(key[0]))
    labels, several = dict(labels or {}), model.coef_.ndim == 2
    causes = {
        own: labels.pop(("cause", own), own)
        for own in getattr(model, "transitions_", model.causes_).tolist()
    }
    keys = _relabelled(order, labels)
    if several and coefficient_rows(model)[0] == "cause":
        keys = [(causes[key[0]], *key[1:]) for key in keys]
    names = [coefficient_rows(model)[0]] * several + ["variable", "level"]
    keys = [key[-len(names) :] for key in keys]
    table = RegressionTable(
        labelled_table(keys, names, [found[k] for k in order], _COLUMNS.split())
    )
    if not table["note"].any():
        del table["note"]
    if not available_rows:
        del table["n_missing"]
    if not imputed:
        del table["n_imputed"]
    table.attrs |= table_attrs(model, outcome, level) | imputed
    return table if names[0] == "cause" else about(table, causes[model.cause_])
