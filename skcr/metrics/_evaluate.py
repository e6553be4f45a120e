"""Every score of one or several models, with limits and paired tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_cases, check_risks_vary, check_scores_drawn
from skcr._input import (
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    as_list,
    check_aligned,
    check_number,
    check_option,
    refuse_rows,
    reviewed,
)
from skcr._numerics.core import critical_value, two_sided_p
from skcr._printing import (
    LIMITS,
    JournalTable,
    Printer,
    format_interval,
    format_p,
    name_limits,
    name_time,
    text_table,
)
from skcr._resampling import ESTIMATE_COLUMNS, Resampling, Units
from skcr.inference import about, chi_square_table
from skcr.metrics._influence import recalibration, with_influence
from skcr.metrics._reading import read_truth
from skcr.metrics._resampled import Draw, ResampledScores, ici_limits
from skcr.metrics._scorecard import METRIC_NAMES, METRIC_SCALES, Scorecard
from skcr.metrics._smooth import make_smoother
from skcr.metrics._snapshot import Snapshot
from skcr.outcomes import LifeTable


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult(Printer):
    """What `evaluate` returns. It prints as a journal's table, and has its writers.

    Attributes
    ----------
    scores : DataFrame of shape (n_models * n_metrics * n_times, 5)
        Indexed by `model`, `metric` and `time`, with columns `estimate`, `std_error`, `lower`,
        `upper` and `p_value`. The tests are against 0.5 for the AUC and concordance, 1 for
        observed over expected and the slope, and 0 for the IPA and the intercept.
    contrasts : DataFrame of shape (n_pairs * n_metrics * n_times, 5)
        Each later `model` less each earlier one, its `reference`, and the test against 0.
    calibration_test : DataFrame of shape (n_models * n_times, 3)
        The joint test of intercept 0 and slope 1, with columns `statistic`, `df` and `p_value`.
        It is empty unless "calibration_slope" is among the metrics.
    """

    scores: pd.DataFrame
    contrasts: pd.DataFrame
    calibration_test: pd.DataFrame

    def formatted(self) -> JournalTable:
        """Give the table as it is printed: each model's scores, and then their differences.

        Returns
        -------
        JournalTable of shape (n_times * n_metrics * (n_models + n_pairs), 1 or 2)
            Of text. With several models, the differences have p-values.
        """
        rows, several = [], len(self.contrasts) > 0
        for table in (self.scores, self.contrasts):
            for (*models, metric, time), own in zip(
                table.index, table[[*LIMITS, "p_value"]].to_numpy()
            ):
                name, pair = " minus ".join(map(str, models)), len(models) > 1
                text = format_interval(own[0], own[1], own[2], False, 3)
                rows.append((time, metric, name, text, format_p(own[3]) * pair))
        metrics = list(self.scores.index.unique("metric"))
        rows.sort(key=lambda row: (row[0], metrics.index(row[1])))
        keys = [
            (name_time(time), METRIC_NAMES[metric], name)[: 2 + several]
            for time, metric, name, *_ in rows
        ]
        columns = {f"Estimate {name_limits(self.scores.attrs)}": [row[3] for row in rows]}
        columns |= {"p": [row[4] for row in rows]} if several else {}
        table = text_table(keys, ["time", "metric", "model"][: 2 + several], columns)
        table.columns.name = self.scores.columns.name
        return table


def _review_counts(now: Snapshot) -> None:
    if now.mixed:
        check_cases(now.found, now.free, now.weight, now.time)
    else:
        now.undefined("score of every metric but the Brier score")


def _add_analytic(card: Scorecard, metric: str, k: int, now: Snapshot, risks: dict) -> None:
    score = with_influence(now.truth)[metric]
    found = {name: score(now, risk[:, k]) for name, risk in risks.items()}
    check_risks_vary(metric, [name for name in found if found[name] is None])
    known = {name: own for name, own in found.items() if own is not None}
    card.add(metric, k, known, lambda terms: float(np.linalg.norm(card.units.spread(terms))))


def _joint_test(now: Snapshot, risk: np.ndarray, units: Units) -> list[float]:
    if not now.mixed or (fit := recalibration(now, risk, slope=True)) is None:
        return [np.nan, 2, np.nan]
    spread = units.spread(fit[1].T)
    test = ("intercept and slope", fit[0] - [0, 1], spread.T @ spread)
    lack = "there are too few clusters", "Use smaller clusters."
    return chi_square_table([test], "test", *lack, [units.df]).iloc[0].tolist()


def _add_resampled(card: Scorecard, job: ResampledScores, replicates: list[list[Draw]]) -> None:
    main, draws = dict(zip(job.keys, job())), dict(zip(job.keys, zip(*replicates)))
    values = {key: np.array([value for value, _ in own]) for key, own in draws.items()}
    check_scores_drawn(max(np.isnan(own).sum() for own in values.values()), len(replicates))

    def error(own: np.ndarray) -> float:
        own = own[~np.isnan(own)]
        return float(np.linalg.norm(card.units.spread_of_draws(own))) if len(own) > 1 else np.nan

    for metric, k in dict.fromkeys(key[1:] for key in job.keys):
        found = {name: (main[name, metric, k][0], values[name, metric, k]) for name in job.risks}
        card.add(metric, k, found, error)
    # The normal level whose limits are as wide as those of t.
    z = critical_value(card.level, card.units.df) * card.units.correction
    level = float(1 - two_sided_p(np.minimum(z, 8), np.inf))
    for key in job.keys:
        if key[1] == "ici":
            card.scores[key][2:4] = ici_limits(main[key], list(draws[key]), level)


@reviewed
def evaluate(
    y: OutcomeLike,
    incidence: ArrayLike | Mapping[Label, ArrayLike],
    times: ArrayLike,
    *,
    cause: Label = None,
    metrics: str | Sequence[str] | None = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    censoring: TableLike = None,
    n_bootstrap: int = 500,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    life_table: LifeTable | None = None,
) -> EvaluationResult:
    """Score predicted risks from any source, with limits, and compare models in pairs.

    The predictions are taken as fixed, so they should be for subjects that the models have not
    seen. Errors come from influence functions, and for "ici", and the "concordance" of exact times,
    from the bootstrap.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome: exact times, intervals, or a relative one with its `life_table`.
    incidence : array-like of shape (n_samples, n_times), or dict of them
        The predicted probability of `cause` by each time, by the model's name. A single array
        is named "model".
    times : array-like of shape (n_times,)
        Distinct times, in any order.
    cause : label, default=None
        None is the first cause.
    metrics : str or list of str, default=None
        Any of "brier", "ipa", "auc", "concordance", "observed_expected", "calibration_intercept",
        "calibration_slope" and "ici". None is all. The two rankings alone also take scores
        outside [0, 1].
    level : float, default=0.95
        The confidence level.
    sample_weight : array-like of shape (n_samples,), default=None
        Sampling weights.
    cluster : array-like of shape (n_samples,), default=None
        Rows that are not independent. Limits then use the t distribution.
    censoring : array-like of shape (n_samples, n_columns), default=None
        What censoring and visits depend on. None assumes that they depend on nothing.
    n_bootstrap, n_jobs, random_state, verbose
        As in `skcr.bootstrap`, with 500 samples by default.
    life_table : LifeTable, default=None
        Population rates, for an outcome from `make_relative_y`.

    Returns
    -------
    EvaluationResult
        With the tables `scores`, `contrasts` and `calibration_test`.

    Examples
    --------
    >>> from skcr.datasets import make_competing_risks
    >>> from skcr.metrics import evaluate
    >>> X, y, truth = make_competing_risks(500, random_state=0, return_truth=True)
    >>> risk = truth.cumulative_incidence(X, [1])
    >>> result = evaluate(y, {"half": risk / 2, "true": risk}, [1], metrics=["brier", "auc"])
    >>> bool(result.contrasts.loc[("true", "half", "brier", 1), "upper"] < 0)
    True
    """
    wanted = list(METRIC_SCALES if metrics is None else dict.fromkeys(as_list(metrics)))
    for metric in wanted or [None]:
        check_option("Each of metrics", metric, METRIC_SCALES)
    check_number("n_bootstrap", n_bootstrap, 2, whole=True)
    critical_value(level)

    named = isinstance(incidence, Mapping)
    if named and not incidence:
        raise ValueError("incidence is an empty dict. Give at least one model's predictions.")

    truth = read_truth("evaluate", y, cause, sample_weight, censoring, life_table)
    at = truth.times(times)
    refuse_rows(pd.Index(at).duplicated(), "times is repeated", "Give each time once.", at)
    probability = bool(set(wanted) - {"auc", "concordance"})
    models: Mapping = incidence if isinstance(incidence, Mapping) else {"model": incidence}
    given = {f"incidence[{name!r}]" if named else "incidence": models[name] for name in models}
    risks = {
        name: truth.read(own, title, at, probability)
        for name, (title, own) in zip(models, given.items())
    }
    check_aligned(**given, sample_weight=sample_weight, cluster=cluster, censoring=censoring)
    for own in risks.values():
        truth.review(own, at)
    units = Units.of(truth.read_clusters(cluster), truth.weight)
    card, keys = Scorecard(list(risks), wanted, at, units, level), []
    joint = product(risks, range(len(at))) if "calibration_slope" in wanted else ()
    tests = {key: [np.nan, 2, np.nan] for key in joint}
    for k, now in truth.snapshots(at):
        if now.mixed or wanted != ["brier"]:
            _review_counts(now)
        for metric in wanted if now.mixed else set(wanted) & {"brier"}:
            if metric in with_influence(truth):
                _add_analytic(card, metric, k, now, risks)
            else:
                keys += [(name, metric, k) for name in risks]
        for name in risks if tests else ():
            tests[name, k] = _joint_test(now, risks[name][:, k], units)
    if keys:
        smoothers = {
            (name, k): make_smoother(truth, risks[name][:, k]) for name, m, k in keys if m == "ici"
        }
        job = ResampledScores(truth, risks, at, keys, smoothers)
        resampling = Resampling(job, len(truth.weight), units.cluster)
        _add_resampled(card, job, resampling.run(n_bootstrap, n_jobs, random_state, verbose))
    tables = (
        card.table(card.scores, ["model", "metric"], ESTIMATE_COLUMNS),
        card.table(card.contrasts, ["model", "reference", "metric"], ESTIMATE_COLUMNS),
        card.table(tests, ["model"], ["statistic", "df", "p_value"]).astype({"df": int}),
    )
    tables[0].attrs["level"] = level
    return EvaluationResult(*(about(table, truth.cause) for table in tables))
