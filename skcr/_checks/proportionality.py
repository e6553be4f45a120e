"""An effect that the model holds constant does not change with time."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from skcr._checks.finding import Finding, check
from skcr._input import Label
from skcr._numerics.gee import GeeFit, GeeSolution, shared_slope_misfit
from skcr._sample import Sample
from skcr.exceptions import ModelWarning
from skcr.outcomes import name_cause


@check("Shared slopes", ModelWarning, replicates=False)
def check_shared_slopes(
    sample: Sample, names: list[str], fit: GeeFit, solution: GeeSolution
) -> Finding | None:
    """Slopes that all times of a pseudo-value model share must suit each of them."""
    if not solution.found.converged or fit.coef.ndim > 1 or len(fit.times) < 2:
        return None
    if not (misfit := shared_slope_misfit(solution, sample.cluster)):
        return Finding(f"One slope a term suits all {len(fit.times)} times.")
    return Finding(
        f"One slope does not suit all times: the effect of {names[misfit.term]!r} changes, and "
        f"the predicted risks at time {fit.times[misfit.time]:g} are off by about "
        f"{misfit.change:.3f}, with limits that ignore it.",
        'Refit with `slopes="by_time"`.',
        repr(names[misfit.term]),
        misfit.change,
    )


@check("Proportional hazards", ModelWarning)
def check_proportionality(
    tests: dict[Label, pd.DataFrame], arguments: Collection[str]
) -> Finding | None:
    """Read each cause's `proportionality_test`, at the 5% level for all of them together.

    The cure is one that the estimator has the `arguments` for. A test rejects one sound analysis in
    twenty, so this is tabulated on request and never warns.
    """
    overall = {cause: table["p_value"].iloc[-1] for cause, table in tests.items()}
    if not (overall := {cause: p for cause, p in overall.items() if not np.isnan(p)}):
        return None
    results = " and ".join(f"p = {p:.2g} for {name_cause(cause)}" for cause, p in overall.items())
    text, level = f"The test of all terms against time gives {results}.", 0.05 / len(overall)
    if len(overall) > 1:
        text += f" Each is held to {level:.2g}, for 5% in all."
    if min(overall.values()) >= level:
        return Finding(text)
    terms = tests[min(overall, key=overall.__getitem__)]["p_value"].iloc[:-1]
    return Finding(
        f"{text} The effect of {terms.idxmin()!r} changes most clearly (p = {terms.min():.2g}), "
        "so its ratio is an average over the follow-up.",
        "Let it change with `time_terms`, or if it is a factor, make it the `strata`."
        if "time_terms" in arguments
        else "Let it change with `varying`."
        if "varying" in arguments
        else "Try another `link`, or give each time its own effect with PseudoObsRegressor and "
        '`slopes="by_time"`.',
    )
