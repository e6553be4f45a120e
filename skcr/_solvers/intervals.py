"""Fit the curves of each group of intervals, with errors that allow for weights and clusters."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from skcr._checks import check_effective_clusters, check_knots, check_masses, check_steps_resampled
from skcr._input import within
from skcr._numerics.core import Index, cluster_df, kish_count, one_hot
from skcr._numerics.curves import AtRisk, RiskTable, weighted_greenwood
from skcr._numerics.intervals import IntervalFit, Masses, fit_npmle, fit_smooth
from skcr._sample import Sample


def _group_name(sample: Sample, code: int) -> str | None:
    return None if sample.rows.group is None else sample.groups.name(code)


def ever_at_risk(sample: Sample) -> Sample:
    """Leave out those who are last seen when they enter, whose likelihood is 1."""
    outcome, group = sample.outcome, sample.rows.group
    if outcome.entry is None:
        return sample
    followed = outcome.last_seen > outcome.entry
    if group is not None and not (counts := np.bincount(group, followed)).all():
        raise ValueError(
            f"Nobody{within(_group_name(sample, int(counts.argmin())))} is seen again after "
            "entering. Leave that group out of X and y, or merge it with another."
        )
    return sample.take(np.flatnonzero(followed))


@dataclass
class IntervalSolver:
    """Call it for each group of the `sample` in turn."""

    sample: Sample
    method: str
    knots: int | None
    converged: bool = True
    _spreads: list[sparse.csr_array] = field(default_factory=list)

    def __call__(self, table: RiskTable, rows: Index) -> IntervalFit:
        own = self.sample.take(np.arange(len(self.sample.row))[rows])
        name, df = _group_name(own, 0 if own.rows.group is None else own.rows.group[0]), np.inf
        if self.method == "npmle":
            check_steps_resampled(own.outcome)
            basis, mass, converged = fit_npmle(own.visits())
            masses = Masses(basis, mass)
        else:
            fit = fit_smooth(own.visits(), self.knots)
            check_knots(fit, name)
            if own.cluster is None:
                spread = fit.spread(None)
            else:
                units, cluster = np.unique(own.cluster, return_inverse=True)
                df, spread = self._cluster_df(cluster, own.weight, name), fit.spread(cluster)
                count = np.asarray(self.sample.cluster).max() + 1
                self._spreads.append(
                    sparse.csr_array(one_hot(units, count)) @ sparse.csr_array(spread)
                )
            masses, converged = fit.curves(spread), fit.converged
        check_masses(converged, name)
        self.converged &= converged
        survival = masses.basis.left(table.times) @ masses.basis.tails(masses.mass)
        reverse = None if table.weight is None else weighted_greenwood(table, table.status == 0)
        return IntervalFit(table.times, survival, AtRisk.of(table), masses, df, reverse)

    @staticmethod
    def _cluster_df(cluster: np.ndarray, weight: np.ndarray | None, name: str | None) -> float:
        if not cluster.any():
            raise ValueError(
                f"All rows{within(name)} are in one cluster, which gives no errors. To describe "
                "the clusters themselves, leave out `cluster=`."
            )
        check_effective_clusters(float(kish_count(np.bincount(cluster, weight))))
        return float(cluster_df(cluster, weight)[0])

    def shared(self) -> sparse.csr_array | None:
        """Give the covariance of all groups' masses, which clusters may tie together."""
        if len(self._spreads) < 2:
            return None
        spread = sparse.hstack(self._spreads, format="csr")
        return sparse.csr_array(spread.T @ spread)
