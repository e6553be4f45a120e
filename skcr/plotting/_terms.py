"""Name and choose the terms that a display shows."""

from sklearn.base import BaseEstimator

from skcr._design import find_terms
from skcr._input import Columns, as_list, feature_names
from skcr._pipelines import final_feature_names, final_step, term_names


def chosen_terms(estimator: BaseEstimator, features: Columns | None) -> tuple[list[str], list[int]]:
    """Give the names of all terms, and the positions of `features` among them.

    Names that a pipeline's transformers have dropped are recovered.
    """
    model, names = final_step(estimator), list(term_names(estimator).values())
    if features is None:
        return names, list(range(len(names)))
    known = model.terms_, final_feature_names(estimator) or feature_names(model)
    found = ([names.index(f)] if f in names else find_terms(f, *known) for f in as_list(features))
    return names, [k for own in found for k in own]
