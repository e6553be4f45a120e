"""The checks that every sample gets, whatever is estimated from it."""

from skcr._checks.entry import review_entry
from skcr._design import warn_of_outcome_groups
from skcr._sample import Sample


def review_sample(sample: Sample, rates: bool = False) -> None:
    """Judge the data of a test, a score, an effect or an estimator, which may model `rates`."""
    review_entry(sample, rates)
    if sample.rows.group is not None:
        warn_of_outcome_groups(sample.rows.group, sample.outcome, sample.groups.noun or "group")
