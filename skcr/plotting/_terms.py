"""Name and choose the terms that a display shows."""

from typing import Any

from skcr._pipelines import final_feature_names, final_step
from skcr.estimators._features import as_list


def chosen_terms(estimator: Any, features: Any) -> tuple[list[str], list[int]]:
    """Give the names of all terms, and the positions of `features` among them.

    Names that a pipeline's transformers have dropped are recovered.
    """
    model = final_step(estimator)
    names = model.term_names_.tolist()
    if not hasattr(model, "feature_names_in_"):
        given = final_feature_names(estimator) or []
        renamed = {f"x{k}": name for k, name in enumerate(given)}
        names = [renamed.get(name, name) for name in names]
    wanted = names if features is None else as_list(features)
    return names, [names.index(f) if f in names else model._term_of(f) for f in wanted]
