"""Name and choose the terms that a display shows."""

from typing import Any

from skcr._design import find_term
from skcr._input import as_list
from skcr._pipelines import final_step, term_names


def chosen_terms(estimator: Any, features: Any) -> tuple[list[str], list[int]]:
    """Give the names of all terms, and the positions of `features` among them.

    Names that a pipeline's transformers have dropped are recovered.
    """
    model, names = final_step(estimator), list(term_names(estimator).values())
    wanted = names if features is None else as_list(features)
    known = model.term_names_.tolist(), model.term_columns_.tolist(), model.n_features_in_
    return names, [names.index(f) if f in names else find_term(f, *known) for f in wanted]
