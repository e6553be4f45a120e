"""There are enough independent units for the sandwich and the bootstrap."""

import numpy as np

from skcr._checks.finding import Finding, check
from skcr._numerics.core import (
    clusters_by_term,
    kish_count,
)
from skcr._sample import Sample
from skcr.exceptions import InferenceWarning, SmallSampleWarning

_CLUSTERS, FEW_CLUSTERS = "Number of clusters", 20


@check(_CLUSTERS, SmallSampleWarning, replicates=False)
def check_clusters(
    cluster: np.ndarray | None,
    weight: np.ndarray | None,
    cure: str,
    terms: tuple[list[str], np.ndarray] | None = None,
    n_parameters: int = 0,
) -> Finding | None:
    """Clusters must not be few, or very unequal. `cure` says how to ask for the jackknife.

    `terms` is the names and columns of a regression, one of which may vary in few clusters.
    """
    if cluster is None:
        return None
    sizes, count = np.bincount(cluster, weight), None
    if len(sizes) < FEW_CLUSTERS:
        count = f"only {len(sizes)} clusters"
    elif (effective := float(kish_count(sizes))) < FEW_CLUSTERS / 2:
        count = f"{len(sizes)} clusters, so unequal in size that they count as {effective:.0f}"
    elif terms and terms[0] and (own := clusters_by_term(terms[1], cluster, weight)).min() < 4.5:
        count = f"in effect only {own.min():.0f} clusters for {terms[0][own.argmin()]!r}"
    if count:
        return Finding(
            f"There are {count}. With fewer than {FEW_CLUSTERS}, limits from the sandwich and the "
            "bootstrap are rough, and can be too narrow.",
            f"To correct for that, {cure}.",
        )
    if len(sizes) <= n_parameters:
        return Finding(
            f"With {len(sizes)} clusters for {n_parameters} parameters, cluster-robust errors are "
            "too small.",
            f"Use fewer terms, or {cure}.",
        )
    return Finding(f"There are {len(sizes)} clusters, enough for robust errors.")


@check(_CLUSTERS, SmallSampleWarning)
def check_effective_clusters(effective: float) -> Finding:
    """Limits from the t distribution allow for few clusters, but not for very few."""
    if effective >= 7.5:
        return Finding(f"There are in effect {effective:.0f} clusters.")
    return Finding(
        f"There are in effect only {effective:.0f} clusters, so the limits are rough.",
        "Analyse each cluster by itself, or use smaller clusters.",
        size=1,
    )


@check("Size of the strata", SmallSampleWarning)
def check_strata_size(sample: Sample) -> Finding | None:
    """The sandwich is too small in matched sets, unless they are its clusters."""
    if sample.rows.group is None or sample.cluster is not None:
        return None
    if (size := len(sample.row) / sample.strata_present().sum()) >= 5:
        return Finding(f"The strata have {size:.0f} rows on average.")
    return Finding(
        "The strata have fewer than five rows on average, which makes the sandwich errors too "
        "small.",
        "For matched sets, pass the strata as `cluster=` too.",
    )


@check("Strata across clusters", InferenceWarning)
def check_strata_vary(within_clusters: bool) -> Finding | None:
    """Resampling whole clusters never varies the baseline of a stratum inside one."""
    if not within_clusters:
        return None
    return Finding(
        "Each stratum lies within one cluster, so resampling never varies its baseline, and these "
        "limits are too narrow.",
        "Refit with the default `variance`, whose limits of curves allow for that.",
    )
