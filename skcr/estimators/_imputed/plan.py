"""Read data with gaps for a model, impute them several times, and give the completed tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import ThreadpoolController

from skcr._checks import check_chains, review_imputed_fits
from skcr._design import is_auto
from skcr._input import (
    FitParams,
    Note,
    OutcomeLike,
    Table,
    TableLike,
    any_frame,
    as_weights,
    check_aligned,
    check_number,
    collect_notes,
    encode_clusters,
    is_position,
)
from skcr._numerics.imputation import Chain, Filler, spread_causes
from skcr._pipelines import analysis_of, used_columns
from skcr._resampling import run_jobs, seeded_clone, skip_variance
from skcr.estimators._imputed.columns import MOST_LEVELS, Column, NewRows, Subjects
from skcr.estimators._imputed.review import review, review_auxiliary
from skcr.estimators._imputed.sampler import Data, start_chain
from skcr.outcomes import ANY_KIND, UNKNOWN, parse_y, unit_of, with_subjects, with_unit

_FILLER_ROWS = 20_000


class Draw(NamedTuple):
    """For each column by name, the rows that its gaps take their values from; and any causes."""

    sources: dict[str, np.ndarray]
    causes: np.ndarray


Draws = list[Draw]


def by_name(estimator: BaseEstimator, table: Table) -> BaseEstimator:
    """Name the columns that it takes by position, since it will not get the auxiliary ones."""
    given, named = estimator.get_params(deep=False), dict[str, Any]()
    for argument in given.keys() & {"strata", "by", "fixed", "censoring"}:
        if (value := given[argument]) is not None and not (
            argument == "censoring" and is_auto(value)
        ):
            names = [table.names[k] for k in table.positions(value, argument)]
            named[argument] = names if pd.api.types.is_list_like(value) else names[0]
    if isinstance(terms := given.get("time_terms"), Mapping):
        named["time_terms"] = {
            name: (table.names[table.position(own[0], "time_terms")], *own[1:])
            for name, own in terms.items()
        }
    signs, n_columns = given.get("monotonic_cst"), table.position(-1, "X") + 1
    if not isinstance(signs, pd.Series) and np.shape(signs) == (n_columns,):
        given["monotonic_cst"] = {k: own for k, own in enumerate(signs) if own != 0}
    for argument in ("varying", "monotonic_cst"):
        if isinstance(value := given.get(argument), Mapping | pd.Series):
            named[argument] = {
                table.names[table.position(name, argument)] if is_position(name) else name: own
                for name, own in value.items()
            }
    if isinstance(people := given.get("demographics"), Mapping):
        positions = {name: table.position(own, "demographics") for name, own in people.items()}
        named["demographics"] = {name: table.names[k] for name, k in positions.items()}
    return estimator.set_params(**named)


@dataclass(frozen=True)
class Plan:
    """An estimator, as a `template` and `fitted` to a first filling, and the data that it is for.

    The `frame` has the columns that the estimator gets, `n_kept` of them, and then the auxiliary
    ones. `positions` says where each stood in X.
    """

    template: BaseEstimator
    fitted: BaseEstimator
    frame: pd.DataFrame
    positions: list[int]
    n_kept: int
    y: OutcomeLike
    params: FitParams
    data: Data

    @classmethod
    def of(
        cls,
        model: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        params: FitParams,
        also: Collection[str] = (),
    ) -> Self:
        """Check the data for the wrapping `model`, which is `also` to impute some columns."""
        check_number("n_imputations", model.n_imputations, 2, whole=True)
        check_number("n_iter", model.n_iter, 1, whole=True)
        template, user = analysis_of(model), type(model).__name__
        params = {name: own for name, own in params.items() if own is not None}
        outcome = parse_y(y, accept=ANY_KIND, user=user, pieces=True, unknown=True)
        check_aligned(X=X, y=y, **params)
        if UNKNOWN in (outcome := outcome.observed()).causes and len(outcome.causes) < 3:
            raise ValueError(
                f"y has events of unknown cause, and {len(outcome.causes) - 1} known cause(s), so "
                "there is nothing to choose between. Give them a cause, and leave `unknown=` out."
            )
        weight = as_weights(params.get("sample_weight"), len(outcome))
        subjects = Subjects.of(outcome, weight)
        unit = with_subjects(encode_clusters(params.get("cluster")), subjects.subject)
        frame, positions, auxiliary = pd.DataFrame(index=range(len(outcome))), [], []
        if X is not None or model.auxiliary is not None:
            table = Table(clone(model), X, reset=True)
            auxiliary = list(dict.fromkeys(table.positions(model.auxiliary, "auxiliary")))
            positions = [k for k in range(len(table.names)) if k not in auxiliary] + auxiliary
            frame = any_frame(table.data).set_axis(table.names, axis=1).iloc[:, positions]
            review_auxiliary(template, table, auxiliary, outcome)
            template = by_name(template, table)
        n_kept, used, strata = len(positions) - len(auxiliary), set[int](), []
        if n_kept:
            kept = Table(BaseEstimator(), frame.iloc[:, :n_kept], reset=True)
            used = used_columns(template, kept) | set(map(kept.names.index, also))
            strata = kept.positions(
                getattr(template, "strata", getattr(template, "by", None)), "strata"
            )
        columns = {
            k: Column.of(frame.iloc[:, k], k in strata, subjects)
            for k in [*sorted(used), *range(n_kept, len(positions))]
        }
        data = Data(columns, strata, outcome, subjects, weight, np.asarray(unit))
        return cls(template, template, frame, positions, n_kept, y, params, data)._probed()

    def _probed(self) -> Self:
        """Fit to the first filling, which checks the arguments and settles what all fits share."""
        if not self.has_gaps:
            return self
        skip_variance(fitted := seeded_clone(self.template, 0))
        with collect_notes():
            params = {
                k: v
                for k, v in self.params.items()
                if k != "cluster" or has_fit_parameter(fitted, k)
            }
            fitted.fit(*self.table(), **params)
        template, design = clone(self.template), getattr(fitted, "_design", None)
        if design is not None:
            template.set_params(formula=design.settled(template.formula))
        if "times" in template.get_params(deep=False) and self.n_unknown:
            template.set_params(times=fitted.times_, horizon=fitted.horizon_)
        return replace(self, template=template).with_factors(fitted)

    def with_factors(self, fitted: BaseEstimator) -> Self:
        """Read again, as levels, the numbers that a `fitted` model takes for codes."""
        parts = (part for own in getattr(fitted, "term_parts_", ()) for part in own)
        columns = dict(self.data.columns)
        for k in {
            own.columns[0] for own in parts if own.kind != "number" and len(own.columns) == 1
        }:
            if columns[k].levels is None and self.frame.iloc[:, k].nunique() <= MOST_LEVELS:
                columns[k] = Column.of(self.frame.iloc[:, k], True, self.data.subjects)
        return replace(self, fitted=fitted, data=self.data._replace(columns=columns))

    @property
    def n_unknown(self) -> int:
        """The number of events of unknown cause."""
        return int(self.data.outcome.unknown.sum())

    @property
    def n_imputed(self) -> dict[str, int]:
        """The number of subjects that lack each of the estimator's columns, where any do."""
        subject, own = self.data.subjects.subject, self.data.columns.items()
        return {
            c.name: len(np.unique(subject[c.drawn]))
            for k, c in own
            if k < self.n_kept and len(c.drawn)
        }

    @property
    def has_gaps(self) -> bool:
        """Whether the estimator cannot take the data as they are."""
        own = (column for k, column in self.data.columns.items() if k < self.n_kept)
        return bool(self.n_unknown) or any(len(column.missing) for column in own)

    def _source(self, column: Column, draw: Draw | None) -> np.ndarray:
        source = column.start.copy()
        if draw is not None and len(column.drawn):
            source[column.drawn] = draw.sources[column.name]
        return source

    def table(self, draw: Draw | None = None, whole: bool = False) -> tuple[Any, OutcomeLike]:
        """Give X and y as they are in one draw, or in the first filling.

        X has the estimator's columns, or if `whole` all of the caller's, in their order.
        """
        frame, y, outcome = self.frame.copy(deep=False), self.y, self.data.outcome
        for k, column in self.data.columns.items():
            if len(column.missing) and (
                draw is None or not len(column.drawn) or column.name in draw.sources
            ):
                frame.isetitem(k, frame.iloc[:, k].array.take(self._source(column, draw)))
        if self.n_unknown:
            status = spread_causes(outcome.status, len(outcome.causes) - 1)
            if draw is not None:
                status[outcome.unknown] = draw.causes
            y = with_unit(
                replace(outcome, status=status, causes=outcome.causes[:-1]).as_y(), unit_of(y)
            )
        frame = frame.iloc[:, np.argsort(self.positions) if whole else slice(self.n_kept)]
        return frame if frame.shape[1] else None, y

    def draw(self, model: BaseEstimator, seed: int) -> Draws:
        """Impute with the settings of the wrapping `model`. Without gaps there is one draw."""
        if not (self.n_imputed or self.n_unknown):
            return [Draw({}, np.empty(0))]
        review(self.data)
        filled = self.table()[0]
        table = None if filled is None else Table(BaseEstimator(), filled, reset=True)
        chain, traced = start_chain(self.data, self.fitted, table)
        m, rounds = model.n_imputations, model.n_iter
        # Threads would add in another order here than in a worker, and so change the draws.
        with _pools().limit(limits=1):
            chain.settle(2 * rounds, np.random.default_rng([seed, 0]))
            jobs = [partial(_run, chain, rounds, [seed, number + 1]) for number in range(m)]
            results = run_jobs(jobs, model.n_jobs, model.verbose, "Imputations", [1] * m)
        check_chains(np.array([trace for *_, trace in results]), traced)
        names = [self.data.columns[gap.column].name for gap in chain.setting.gaps]
        return [Draw(dict(zip(names, sources)), causes) for sources, causes, _ in results]

    def new_rows(self, draws: Draws) -> NewRows:
        """Learn from a few completed tables how the estimator's columns go together."""
        columns = [c for k, c in self.data.columns.items() if k < self.n_kept and not c.is_wide]
        rows = np.flatnonzero(self.data.subjects.counts[self.data.subjects.subject])
        draws = draws[: int(np.clip(_FILLER_ROWS // len(rows), 1, 5))]
        rows = rows[:: 1 + len(rows) // _FILLER_ROWS]
        sources = [np.concatenate([self._source(c, draw)[rows] for draw in draws]) for c in columns]
        shape = len(columns), len(rows) * len(draws)
        values = np.reshape([c.values[own] for c, own in zip(columns, sources)], shape)
        bins = np.reshape([c.bins[own] for c, own in zip(columns, sources)], shape)
        weight = np.tile(
            np.ones(len(rows)) if self.data.weight is None else self.data.weight[rows], len(draws)
        )
        with _pools().limit(limits=1):
            filler = Filler.of([c.scale for c in columns], values, bins, weight / weight.mean())
        return NewRows([c.name for c in columns], [c.levels for c in columns], filler)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run(
    chain: Chain, rounds: int, seed: list[int]
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    with _pools().limit(limits=1):
        trace = (own := chain.copy()).run(rounds, np.random.default_rng(seed))
    sources, course = [own.source[gap.column][gap.rows] for gap in own.setting.gaps], own.courses[0]
    return sources, course.status[course.given > course.n_causes], trace


def _noted(job: partial) -> tuple[Any, list[Note]]:
    with collect_notes() as notes:
        return job(), notes


def run_each(jobs: list[partial], n_jobs: int | None, verbose: int) -> list:
    """Run one analysis an imputation, and report what their checks find between them."""
    noted = [partial(_noted, job) for job in jobs]
    results = run_jobs(noted, n_jobs, verbose * (len(jobs) > 1), "Analyses", [1] * len(jobs))
    review_imputed_fits([notes for _, notes in results])
    return [result for result, _ in results]
