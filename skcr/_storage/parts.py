"""Version 1 of the JSON format: the parts of a model, by their names `stored_as`.

The sizes are C causes, F columns of X, p terms, K modelled hazards, S strata, and m times. A later
field must be a `Maybe` with a default in its class, so that older files still load.
"""

from typing import Any

import numpy as np

from skcr._numerics.core import Stored
from skcr._numerics.gee import LINKS
from skcr._storage.formulas import check_formula
from skcr._storage.specs import (
    Layout,
    Maybe,
    Sizes,
    Spec,
    array,
    each,
    either,
    flags,
    label,
    labels,
    mapping,
    number,
    of_type,
    one_of,
    require,
    row,
    whole,
)


def part(*names: str) -> Spec:
    """One of some parts, which shares the sizes of what holds it."""

    def check(value: Any, sizes: Sizes) -> None:
        known = isinstance(value, Stored) and value.stored_as in names
        require(known, f"must be of the type {' or '.join(map(repr, names))}")
        PARTS[value.stored_as].check(value, sizes)

    return check


TEXT, FLAG, COLUMN, TIME = of_type(str), of_type(bool), whole(below="F"), number()
_ANY, _SHARE, _SIZE = "anything", "between 0 and 1", "finite and not negative"
_LEVELS = mapping(COLUMN, each(label))
_PICK = Maybe(either(list, each(number()), of_type(int, str)))
_DF = either(np.ndarray, array("P", "not negative"), number("not negative"))

_DESIGN = {
    "design": Layout(
        {
            "names": each(TEXT, "p"),
            "columns": each(COLUMN, "p"),
            "n_fixed": whole(),
            "strata_column": Maybe(either(list, each(COLUMN), COLUMN)),
            "strata": Maybe(labels("S")),
            "seen": Maybe(flags("S")),
            "scale": Maybe(array("p", _ANY)),
            "coding": Maybe(part("coding")),
            "covariance": Maybe(part("left out")),
            "repeated": Maybe(each(whole(below="p"))),
        },
        {
            "strata have columns": lambda d, n: (d.strata is None) != bool(d.strata_columns),
            "no strata is one": lambda d, n: d.strata is not None or n.setdefault("S", 1) == 1,
            "the terms add up": lambda d, n: d.n_fixed + len(d.repeated or ()) == n["p"],
            "the coding has the terms": lambda d, n: n.get("coded", d.n_fixed) == d.n_fixed,
        },
    ),
    "coding": Layout(
        {
            "names": each(TEXT, "coded"),
            "variables": each(TEXT, "coded"),
            "sources": each(each(COLUMN), "coded"),
            "factors": mapping(TEXT, each(label)),
            "columns": each(COLUMN),
            "levels": _LEVELS,
            "formula": Maybe(part("expanded_formula")),
            "parts": Maybe(each(each(row(TEXT, each(COLUMN), TEXT, TEXT, TEXT)), "coded")),
        },
        {
            "the columns give the terms": lambda c, n: (
                n.get("made", 0) + sum(max(len(c.levels.get(k, ())) - 1, 1) for k in c.columns)
                == n["coded"]
            )
        },
    ),
    "expanded_formula": Layout(
        {
            "factors": each(TEXT, "factors"),
            "states": each(of_type(dict), "factors"),
            "picks": each(each(row(whole(below="factors"), _PICK)), "made"),
            "names": each(TEXT, "made"),
            "columns": each(COLUMN),
            "levels": _LEVELS,
            "order": _LEVELS,
        },
        {"it can be read": check_formula, "no term is empty": lambda f, n: all(f.picks)},
    ),
}

_COEFFICIENTS = Layout({"coef": array("K p"), "center": array("p")})
_HAZARDS = Layout({"baseline": part("baseline"), "functions": array("* 0")})
_RATES = _COEFFICIENTS | Layout(
    {
        "scale": array("p", "positive"),
        "levels": each(array("*"), "K"),
        "clocks": each(part("clock"), "K"),
        "origin": TIME,
        "last": TIME,
        "excess": FLAG,
    },
    {
        "each knot has a level": lambda f, n: [
            len(a) == len(b.knots) for a, b in zip(f.levels, f.clocks)
        ]
    },
)
_FITS = {
    "baseline": Layout(
        {
            "strata": array("m", "sorted", "integer"),
            "times": array("m"),
            "log_hazard": array("K m", "below infinity"),
            "ties": Maybe(array("K m", "positive", "integer")),
        },
        {
            "its strata exist": lambda b, n: 0 <= b.strata[0] <= b.strata[-1] < n["S"],
            "times rise": lambda b, n: (np.diff(b.times) > 0) | (np.diff(b.strata) > 0),
        },
    ),
    "fine-gray": Layout({"coef": array("p"), "center": array("p")})
    | _HAZARDS
    | Layout({}, {"it has one hazard": lambda f, n: n["K"] == 1}),
    "cox": _COEFFICIENTS | _HAZARDS,
    "spline": Layout({"knots": array("*", "sorted"), "anchored": FLAG, "instant": FLAG}),
    "sieve": _COEFFICIENTS
    | Layout(
        {
            "gamma": array("K q"),
            "links": array("K", _SIZE),
            "spline": part("spline"),
            "joint": FLAG,
        },
        {"the knots suit the spline": lambda f, n: len(f.spline.knots) == n["q"] + 4 >= 8},
    ),
    "gee": Layout(
        {
            "level": array("T"),
            "coef": array("p | T p"),
            "center": array("p"),
            "link": one_of(*LINKS),
            "times": array("T", "sorted"),
            "area": FLAG,
            "covariance": Maybe(array("P P", _ANY)),
        }
    ),
    "clock": Layout(
        {
            "knots": array("*", "sorted"),
            "timing": array("p", "not negative", "integer"),
            "varying": each(array("*", "sorted")),
            "reference": number(),
        },
        {
            "its functions exist": lambda c, n: c.timing <= sum(len(k) - 1 for k in c.varying),
            "it has few knots": lambda c, n: sum(map(len, [c.knots, *c.varying])) <= 1000,
        },
    ),
    "smooth hazards": _RATES,
    "illness and death": _RATES
    | Layout(
        {"onset": array("*")}
        | dict.fromkeys(["onset_center", "onset_scale", "instant"], number())
        | {"first_ill": number("not negative")},
        {"it has three hazards": lambda f, n: n["K"] == 3 and len(f.onset) <= 1},
    ),
}

_VARIANCES = {
    "uncertainty": Layout(
        {
            "covariance": Maybe(array("P P", _ANY)),
            "replicates": either(list, each(part(*_FITS), own="q"), part("rescaled fits")),
            "drawn": each(flags("S")),
            "strata_within_clusters": FLAG,
            "jackknife": FLAG,
            "df": _DF,
            "event_free": Maybe(part("event-free")),
            "curves": Maybe(part("curve variance", "sieve variance", "rate variance")),
            "undated": Maybe(array("K 2", "not negative")),
        },
        {
            "each replicate has its strata": lambda u, n: (
                len(u.drawn) == (n["B"] if "B" in n else len(u.replicates))
                or (n["S"] == 1 and not u.drawn)
            ),
            "no variance is negative": lambda u, n: (
                u.covariance is None or ~(u.covariance.diagonal() < 0)
            ),
        },
    ),
    "rescaled fits": Layout(
        {
            "ends": array("cells", "sorted", "integer"),
            "coef": array("B p | B K p"),
            "center": array("B p"),
            "factor": array("B K cells", _SIZE),
        },
        {
            "the cells cover the baseline": lambda r, n: (
                r.ends[0] >= 0 and r.ends[-1] == n["m"] - 1
            ),
            "the replicates fit in memory": lambda r, n: n["B"] * n["K"] * n["m"] <= 10**8,
        },
    ),
    "event-free": Layout(
        {
            "origin": TIME,
            "end": array("K S"),
            "size": array("K S 10", "not negative"),
            "center": array("p"),
            "coef": array("K p"),
        }
    ),
    "curve variance": Layout(
        {
            "cell": array("m", "not negative", "integer"),
            "noise": array("K m", "not negative"),
            "drift": array("S K c p", _ANY),
            "of_cells": array("S * *", _ANY),
            "of_coef": Maybe(array("P P", _ANY)),
            "df": array("S", "not negative"),
        },
        {
            "its cells exist": lambda v, n: v.cell < n["c"],
            "each cell has its covariances": lambda v, n: (
                v.of_cells.shape[1:] == (n["K"] * n["c"], n["K"] * (n["c"] + n["p"]))
            ),
        },
    ),
    "sieve variance": Layout(
        {"covariance": array("K Q Q", _ANY), "whole": Maybe(array("W W", _ANY))},
        {
            "it covers the spline and the terms": lambda v, n: n["Q"] == n["q"] + n["p"],
            "it covers every cause": lambda v, n: v.whole is None or n["W"] == n["K"] * n["Q"],
        },
    ),
    "rate variance": Layout({"covariance": array("Q Q", _ANY)}),
}

_GROUP = Layout(
    {"times": array("m", "sorted"), "survival": array("m", _SHARE), "at_risk": part("at risk")}
)
_CURVES = {
    "at risk": Layout(
        {"times": array("r", "sorted"), "weight": array("r")}
        | dict.fromkeys(["subjects", "effective"], Maybe(array("r", _SIZE)))
    ),
    "aalen-johansen": _GROUP
    | Layout(
        {
            "incidence": array("C m", _SHARE),
            "variance": array("C m", "not negative"),
            "counts": Maybe(array("* m", _SIZE, "integer")),
            "moments": Maybe(array("C 2 m", _ANY)),
            "log_variances": Maybe(array("2 m", _ANY)),
            "squares": Maybe(array("C m", _SIZE)),
        },
        {
            "it has counts or moments": lambda f, n: (
                f.moments is not None if f.counts is None else len(f.counts) == n["C"] + 1
            ),
            "no curve falls": lambda f, n: np.diff([*f.incidence, -f.survival]) > -1e-7,
        },
    ),
    "crude table": _GROUP
    | Layout(
        {
            "noise": part("left out"),
            "knots": array("g", "sorted"),
            "population": array("g", "sorted"),
            "population_area": part("left out"),
            "influence": Maybe(part("left out")),
            "errors": array("2 2 g", "not negative"),
        }
    ),
    "standardised crude": _GROUP
    | Layout(
        {
            "parts": each(part("crude table"), "ages", own="m r"),
            "weights": array("ages", _SHARE),
            "end": number("not negative"),
        },
        {"the weights add to 1": lambda f, n: abs(f.weights.sum() - 1) < 1e-6},
    ),
    "interval curves": _GROUP
    | Layout(
        {
            "masses": part("masses"),
            "df": number("not negative"),
            "reverse_variance": Maybe(part("left out")),
        }
    ),
    "masses": Layout(
        {
            "basis": part("basis of masses"),
            "mass": array("q"),
            "covariance": Maybe(array("q q", _ANY)),
            "doubt": Maybe(array("q q", _ANY)),
            "size": number("positive"),
            "vague": each(whole(below="C")),
            "marks": each(array("*", "sorted")),
        },
        {
            "the masses suit the basis": lambda m, n: (
                m.basis.size == n["q"] and abs(m.mass.sum() - 1) < 1e-4
            )
        },
    ),
    "basis of masses": Layout({"blocks": each(part("steps of mass", "rising splines"))}),
    "steps of mass": Layout(
        {"cause": whole(below="C"), "start": array("s", "sorted"), "stop": array("s", "sorted")}
    ),
    "rising splines": Layout(
        {"cause": whole(below="C"), "knots": array("*", "sorted")},
        {"a spline has eight knots": lambda r, n: len(r.knots) >= 8},
    ),
}

_IMPUTATION = {
    "new rows": Layout(
        {
            "names": each(TEXT, "u"),
            "levels": each(Maybe(each(label)), "u"),
            "filler": part("filler"),
        }
    ),
    "filler": Layout(
        {
            "scales": each(part("scale"), "u"),
            "models": each(part("conditional"), "u"),
            "predictors": each(array("*", "not negative", "integer"), "u"),
        },
        {
            "each model suits its scale": lambda f, n: [
                model.scores.shape[1] == len(scale.centres)
                and len(model.coef) == len(scale.centres) + len(model.scores) * len(own)
                and (own < sum(len(one.features) for one in f.scales)).all()
                for scale, model, own in zip(f.scales, f.models, f.predictors)
            ]
        },
    ),
    "scale": Layout(
        {
            "centres": array("bins", "sorted"),
            "shares": array("bins", _SHARE),
            "features": array("* bins"),
            "nominal": FLAG,
        }
    ),
    "conditional": Layout({"scores": array("* *"), "coef": array("*")}),
}

PARTS: dict[Any, Layout] = {
    "left out": Layout({"what": TEXT}),
    "span": Layout(
        {
            "first": array("S", "not negative"),
            "last": array("S"),
            "beyond": flags("S"),
            "grace": number(),
        }
    ),
    "recalibration": Layout(
        {
            "origin": TIME,
            "knots": array("k", "sorted"),
            **dict.fromkeys(["center", "shift"], array("k")),
            "slope": number(),
            "covariance": array("k1 k1", _ANY),
            "df": number("not negative"),
            **dict.fromkeys(["own_slope", "misfit"], array("k", _ANY)),
        },
        {"the covariance has the slope": lambda r, n: n["k1"] == n["k"] + 1},
    ),
    **_DESIGN,
    **_FITS,
    **_VARIANCES,
    **_CURVES,
    **_IMPUTATION,
}
