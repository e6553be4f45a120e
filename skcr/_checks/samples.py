"""The checks that every sample gets, whatever is estimated from it."""

from skcr._checks.entry import review_entry
from skcr._sample import Sample


def review_sample(sample: Sample, rates: bool = False) -> None:
    """Judge the data of a test, a score, an effect or an estimator, which may model `rates`."""
    review_entry(sample, rates)
