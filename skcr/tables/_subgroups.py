"""A treatment's effect in each subgroup, and the test for interaction."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import check_subgroup_events
from skcr._input import (
    Column,
    Columns,
    FitParams,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_series,
    check_aligned,
    encode_groups,
    find_gaps,
    match_labels,
    refuse_rows,
    reviewed,
    take_rows,
)
from skcr._numerics.core import critical_value, effective_count
from skcr._pipelines import final_step, imputes
from skcr._printing import (
    format_interval,
)
from skcr._resampling import weight_among
from skcr.inference import (
    about,
    coefficient_block,
    coefficient_sums,
    labelled_table,
)
from skcr.outcomes import ANY_KIND, Outcome, parse_y
from skcr.tables._fitting import (
    at_risk,
    cases,
    imputation_attrs,
    table_attrs,
)
from skcr.tables._labels import Names, distinct_names
from skcr.tables._layouts import SUBGROUP_COLUMNS, SubgroupTable
from skcr.tables._printing import RegressionTable
from skcr.tables._subgroup_models import Interactions


def _by_time(model: BaseEstimator) -> bool:
    return getattr(model, "slopes", None) == "by_time"


def _levels(table: Table, k: int, rows: np.ndarray) -> tuple[np.ndarray, list[Label]]:
    """Code a column of arms or subgroups, in some rows."""
    name, column = table.names[k], take_rows(as_series(table.column(k), "X"), rows)
    codes, labels = encode_groups(column, f"Column {name!r} of X", None)
    most = 12 if column.dtype.kind in "iufmM" else 100
    if not 1 < len(labels) <= most:
        raise ValueError(
            f"Column {name!r} of X has {len(labels):,} different value(s), and arms or subgroups "
            f"need 2 to {most}. Leave out a constant column, cut a number into bands with "
            '`pd.cut`, or mark codes as levels with `astype("category")`.'
        )
    return codes, labels


def _rows(
    fits: Interactions,
    table: Table,
    k: int | None,
    reference: Label,
    level: float,
    weight: np.ndarray,
    outcome: Outcome,
) -> Iterator[tuple[Label, Label, list]]:
    """Yield each row's arm, level and cells, for the subgroups of column k or for everybody."""
    (model, X, rows), counted = fits.fit(k), weight > 0
    # The counts are of the rows whose arm and level were not imputed.
    gaps = [find_gaps(table.column(j))[rows] for j in (fits.treatment, k) if j is not None]
    seen = np.flatnonzero(~np.any(gaps, axis=0))
    X, rows = take_rows(X, seen), rows[seen]
    arm, arms = _levels(table, fits.treatment, rows)
    group, levels = (np.zeros_like(arm), [""]) if k is None else _levels(table, k, rows)
    subject = np.arange(len(outcome)) if outcome.subject is None else outcome.subject
    missing = np.count_nonzero(np.bincount(np.delete(subject, rows), np.delete(counted, rows)))
    case, subject, counted = (
        cases(model, outcome, "time" * _by_time(model), model.horizon_)[rows],
        subject[rows],
        (counted & at_risk(outcome, model.cause_))[rows],
    )

    weight = weight[rows]

    def count(marked: np.ndarray) -> list[int]:
        return [
            int(np.count_nonzero(np.bincount(subject[marked & counted]))),
            case[marked & counted].sum(),
        ]

    block, base = (
        coefficient_block(model, model.cause_, model.horizon_),
        int(match_labels([reference], arms, "reference")[0]),
    )
    terms, ratio = model.term_names_.tolist(), model.ratio_name_ is not None
    examples = np.unique(group, return_index=True)[1]

    def test(sums: np.ndarray) -> float:
        p_values = model.wald_test(terms, contrasts=sums)["p_value"]
        return float(p_values.iloc[(1 + block) * (len(p_values) > 1)])

    for other in (own for own in range(len(arms)) if own != base):
        weights = fits.contrasts(
            model, X, examples, [int((arm == own).argmax()) for own in (other, base)]
        )
        sides = (arm == base) | (arm == other), arm == base, arm == other
        counts = np.array(
            [[n for side in sides for n in count(side & (group == g))] for g in range(len(levels))]
        )
        # A level that lacks an arm, or for a ratio any event, says nothing of the effect.
        informs = counts[:, [2, 4]].all(axis=1) & ((counts[:, 1] > 0) | (not ratio))
        effects = np.where(informs, coefficient_sums(model, weights, block, level), np.nan).T
        known, interaction = ~np.isnan(effects.sum(axis=1)), np.nan
        if model.converged_ and not known[informs].all():
            raise ValueError(
                f"The treatment {table.names[fits.treatment]!r} has no effect of its own in some "
                "level: another term repeats it, or the arms never meet in a stratum. Leave that "
                "out of the `formula=` or the `strata=`."
            )
        if known[informs].all() and informs.sum() > 1:
            interaction = test(weights[informs][1:] - weights[informs][0])
        name = "all" if k is None else table.names[k]
        cells = [
            [weight[case & side & (group == g)] for side in sides[1:]]
            for g in np.flatnonzero(known)
        ]
        titles = [
            "everybody" if k is None else f"{name} = {levels[g]}"
            for g in np.flatnonzero(known).tolist()
        ]
        check_subgroup_events(
            {
                f"one arm of {title}": min(own, key=effective_count)
                for title, own in zip(titles, cells)
            }
        )
        for g, effect in enumerate(effects):
            p_value = test(weights[g : g + 1]) if known[g] else np.nan
            text = format_interval(effect[0], effect[1], effect[2], ratio)
            yield (
                arms[other],
                levels[g],
                [*counts[g], *effect, p_value, interaction, False, text, missing, missing],
            )


@reviewed
def subgroup_table(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    treatment: Column,
    subgroups: Columns,
    *,
    reference: Label = None,
    overall: bool = True,
    available_rows: bool = False,
    level: float = 0.95,
    labels: Mapping[Label, Label] | None = None,
    params: FitParams | None = None,
) -> RegressionTable:
    """Tabulate a treatment's effect in each level of some columns, and test for interaction.

    For each of those columns, one model has the estimator's other terms, and an effect of the
    treatment in each level. Cox and Fine-Gray models give each level its own baseline, and the
    others a term. The p-value is the Wald test that those are equal.
    `CoefficientDisplay.from_table` draws the forest plot.

    Parameters
    ----------
    estimator : estimator
        A Fine-Gray, Cox, sieve or pseudo-value regressor, or a pipeline that ends in one. It is
        cloned. The effects are on its `cause`; with slopes by time, at its `horizon`.
        They are adjusted for its terms: without a formula, for all columns of X.
        ``formula="arm"`` adjusts for nothing. A `MultipleImputationRegressor` around it imputes
        afresh for each column of subgroups, so that the imputations allow for its interaction.
    X : array-like of shape (n_samples, n_features)
        Covariates, with the treatment and the subgroups.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    treatment : str or int
        The column of X that holds the arms.
    subgroups : str, int or list of them
        The columns of X whose levels are the subgroups.
    reference : label, default=None
        The arm that the others are set against. None is the first.
    overall : bool, default=True
        Begin with the effect in everybody, as the variable "All".
    available_rows : bool, default=False
        Fit each model to the rows that have all of its columns, and count the others as
        `n_missing`.
    level : float, default=0.95
        The confidence level.
    labels : dict, default=None
        New names: ``{"sex": "Sex", ("sex", 0): "Female", ("arm", 1): "Drug"}``.
    params : dict, default=None
        Arguments of `fit`, such as `sample_weight` and `cluster`.

    Returns
    -------
    RegressionTable of shape (n_levels + 1, 13 or 14)
        Indexed by `variable` and `level`, after `comparison` if there are over two arms. `n` and
        `n_events` count both arms, without weights; with `_reference` and `_treated`, each arm.
        `interaction_p_value` is the variable's, and NaN if a level's effect is infinite. With
        imputation, `n_imputed` counts the subjects whose arm or level was imputed, which the other
        counts leave out. The other columns are those of `regression_table`.

    Examples
    --------
    >>> from skcr import FineGrayRegressor, subgroup_table
    >>> from skcr.datasets import load_colon
    >>> X, y = load_colon(return_X_y=True)
    >>> table = subgroup_table(FineGrayRegressor(formula="surg"), X, y, "surg", "sex")
    >>> table["text"].tolist()
    ['1.26 (1.04, 1.53)', '1.39 (1.05, 1.84)', '1.15 (0.87, 1.51)']
    """
    critical_value(level)
    check_aligned(X=X, y=y)
    outcome = parse_y(y, accept=ANY_KIND, user="subgroup_table", pieces=True, unknown=True)
    table, names, params = Table(BaseEstimator(), X, reset=True), Names(labels), dict(params or {})
    arm, columns = table.position(treatment, "treatment"), table.positions(subgroups, "subgroups")
    if not columns or arm in columns:
        raise ValueError("subgroups must name one or more columns other than the treatment.")
    for k in (arm, *columns):
        gaps = find_gaps(table.column(k))
        refuse_rows(
            gaps & (not available_rows and not imputes(final_step(estimator, fitted=False))),
            f"Column {table.names[k]!r} of X is missing",
            "Wrap the model in MultipleImputationRegressor, set `available_rows=True`, or give "
            'those rows a level, such as "unknown".',
        )
        if k != arm and outcome.changes(table.column(k)).any():
            raise ValueError(
                f"Column {table.names[k]!r} of X changes between a subject's pieces, and subgroups "
                "must be known at the start. Put its interaction in a `regression_table` instead."
            )
        found = _levels(table, k, np.flatnonzero(~gaps))[1]
        if k == arm:
            arms = dict(zip(found, names.groups([table.names[arm]], found)))
    base = list(arms)[
        0 if reference is None else match_labels([reference], list(arms), "reference")[0]
    ]
    weight = weight_among(params, len(outcome))
    weight = np.ones(len(outcome)) if weight is None else weight
    fits = Interactions.of(estimator, X, y, outcome, params, arm, base, columns, available_rows)
    keys, cells, imputed = [], [], dict[str, Any]()
    for own in [*[None] * overall, *dict.fromkeys(columns)]:
        name = "All" if own is None else table.names[own]
        for other, value, row in _rows(fits, table, own, base, level, weight, outcome):
            shown = "" if own is None else names.levels(name, [value])[0]
            keys.append((f"{arms[other]} against {arms[base]}", names.variable(name), shown))
            cells.append(row)
        imputed |= imputation_attrs(fits.last, fits.columns.values())
    cause = names(("cause", fits.last.cause_), fits.last.cause_, default="") or fits.last.cause_
    names.review()
    distinct_names(map(str, keys))
    comparisons, depth = list(dict.fromkeys(key[0] for key in keys)), 2 + (len(arms) > 2)
    order = sorted(range(len(keys)), key=lambda j: comparisons.index(keys[j][0]))
    index = [keys[j][-depth:] for j in order], ["comparison", "variable", "level"][-depth:]
    result = SubgroupTable(labelled_table(*index, [cells[j] for j in order], SUBGROUP_COLUMNS))
    if not available_rows:
        del result["n_missing"]
    if not imputed:
        del result["n_imputed"]
    treated = (
        "Treated" if len(arms) > 2 else next(name for own, name in arms.items() if own != base)
    )
    result.attrs |= (
        table_attrs(fits.last, outcome, level, fits.last.horizon_ if _by_time(fits.last) else None)
        | {"arms": (treated, arms[base])}
        | imputed
    )
    if fits.adjusted:
        result.attrs["measure"] = f"Adjusted {result.attrs['measure'].lower()}"
    return about(result, cause)
