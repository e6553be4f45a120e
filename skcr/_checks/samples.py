"""The checks that every sample gets, whatever is estimated from it."""

from skcr._checks.entry import review_entry
from skcr._sample import Sample


def review_sample(sample: Sample) -> None:
    """Judge the data of an estimator, a test, a score or a treatment effect."""
    review_entry(sample)
