"""Curves by group for a table, with the tests and the names of those groups."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_distinct_terms, check_subgroup_events, without
from skcr._design import group_labels
from skcr._input import (
    Columns,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_weights,
    collect_notes,
    encode_groups,
    fit_on_rows,
    preview,
    take_rows,
)
from skcr._numerics.core import split_rows
from skcr.estimators import AalenJohansenCIF, FineGrayRegressor, IntervalCIF
from skcr.outcomes import Kind, name_cause, parse_y, warn_of_unit
from skcr.tables._labels import Names, distinct_names
from skcr.tables._layouts import GroupTable


class GroupCurves:
    """Curves by group, and what the tests of those groups need."""

    def __init__(
        self,
        X: TableLike,
        y: OutcomeLike,
        by: Columns | None,
        strata: Columns | None,
        weight: ArrayLike | None,
        intervals: bool = False,
    ) -> None:
        kind: Kind = "interval" if intervals else "exact"
        self.y, self.outcome = y, parse_y(y, accept=(kind,), user="This table", pieces=True)
        self.model = (IntervalCIF if intervals else AalenJohansenCIF)(by=by).fit(X, y, weight)
        if intervals and strata is not None:
            raise ValueError(
                "The test of intervals takes no `strata`. Leave them out, or adjust for them in a "
                "SieveCIFRegressor."
            )
        self.weight, self.columns = as_weights(weight, len(self.outcome)), list[str]()
        self.group, self.strata = np.zeros(len(self.outcome), dtype=np.intp), None
        if by is None and strata is not None:
            raise ValueError("`strata` is for the test of groups. Give `by`, or leave it out.")
        if by is not None:
            table = Table(BaseEstimator(), X, reset=True)
            positions = table.positions(by, "by")
            self.columns = [table.names[k] for k in positions]
            self.group, self.labels = encode_groups(group_labels(table, positions), f"by={by!r}")
        if strata is not None:
            own = group_labels(table, table.positions(strata, "strata"), "strata")
            self.strata = encode_groups(own, "strata", None)[0]
        self.tested = self.model.groups_ is not None and len(self.model.groups_) > 1

    def since_entry(self) -> AalenJohansenCIF | IntervalCIF:
        """Give the same groups' curves, on a clock that starts at each subject's entry."""
        whole, first = self.outcome.whole("This table")
        if not whole.delayed:
            return self.model
        y = replace(whole, time=whole.last_seen - whole.entry, upper=None, entry=None).as_y()
        with collect_notes():
            return AalenJohansenCIF(by=0).fit(
                self.group[first, None], y, take_rows(self.weight, first)
            )

    def wald(self, model: BaseEstimator, y: OutcomeLike, event: np.ndarray) -> float:
        """Test the groups in a regression on them alone, of the rows' `event`."""
        weight, params = event * (1.0 if self.weight is None else self.weight), {}
        names = (f"group {preview([own])}" for own in self.labels)
        kept = np.arange(len(event)) if self.weight is None else np.flatnonzero(self.weight)
        present, cases = np.unique(self.group[kept]), list(zip(names, split_rows(self.group)))
        check_subgroup_events({cases[k][0]: weight[cases[k][1]] for k in present})
        if isinstance(model, FineGrayRegressor):
            # Like Gray's test, allow for any censoring in each group, and in strata of some size.
            cells = self.group
            if self.strata is not None and len(cells) >= 10 * (cells.max() + 1) * (
                self.strata.max() + 1
            ):
                cells = cells * (self.strata.max() + 1) + self.strata
            params["censoring_group"] = cells
        X = pd.DataFrame(
            {"group": self.group} | ({} if self.strata is None else {"strata": self.strata})
        )
        model.set_params(
            formula="C(group)", ties="efron", strata=None if self.strata is None else "strata"
        )
        with without(check_distinct_terms):
            fit_on_rows(model, X, y, params | {"sample_weight": self.weight}, kept)
        return float(model.wald_test()["p_value"].iloc[0]) if model.converged_ else np.nan

    def table(
        self,
        numbers: pd.DataFrame,
        labels: Mapping[Label, Label] | None,
        causes: list[Label] | None,
        test: str,
        unit: str | None,
        **attrs: object,
    ) -> GroupTable:
        """Name the rows of the `numbers`, which are in order of any cause, group and time."""
        names, groups = Names(labels), self.model.groups_
        warn_of_unit(self.y, unit)
        rows = (
            [["All"]]
            if groups is None
            else [[own] for own in names.groups(self.columns, groups.tolist())]
        )
        levels, count = ["group"], len(rows)
        if causes is not None:
            titles = distinct_names(names(("cause", c), c, default=name_cause(c)) for c in causes)
            rows, levels = [[title, *row] for title in titles for row in rows], ["cause", *levels]
        names.review()
        return GroupTable._of(
            numbers.reset_index(drop=True),
            rows=rows,
            levels=levels,
            n_groups=count,
            unit=unit,
            origin=self.model.origin_,
            late=self.outcome.whole("This table")[0].delayed,
            weighted=self.weight is not None,
            test="stratified " * (self.strata is not None) + test,
            **attrs,
        )
