"""Trials of multiple imputation, for the tables of coverage and warnings.

Gaps depend on the outcome and on a complete column, so the complete cases are biased.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from designs import AGES, HAZARD, LIFE_TABLE
from scipy.special import expit

import skcr

COX, FINE_GRAY = skcr.CauseSpecificCoxRegressor, skcr.FineGrayRegressor
LEVELS, KNOTS = np.array(["a", "b", "c"]), np.array([-1.3, 0, 1.3])


@dataclass(frozen=True)
class Gaps:
    """A number x and a factor f, which both depend on a complete 0/1 column z.

    `effect` is x's: "line", "interaction", "spline" or "skewed". `lost` names what has gaps.
    """

    lost: tuple = ("x",)
    effect: str = "line"
    outcome: str = "cox"
    options: tuple = ()
    n: int = 1000

    @property
    def formula(self):
        own = {"interaction": "x * z", "spline": f"rcs(x, {KNOTS.tolist()}) + z"}
        return own.get(self.effect, "x + z") + " + f" * ("f" in self.lost)

    def _terms(self, x, z, f):
        """The terms, in the formula's order, and their true coefficients for cause 1."""
        terms, coef = [x, z], [0.3 if self.effect == "skewed" else 0.5, -0.5]
        if self.effect == "interaction":
            terms, coef = [x, z, x * z], [0.5, -0.5, -0.6]
        elif self.effect == "spline":
            cubes = np.maximum(x[:, None] - KNOTS, 0) ** 3
            terms, coef = [x, cubes @ [1, -2, 1] / 2.6**2, z], [-0.5, 1.0, -0.5]
        if "f" in self.lost:
            terms, coef = [*terms, f == 1, f == 2], [*coef, 0.4, 0.8]
        return np.column_stack(terms), np.array(coef)

    @property
    def coef(self):
        return self._terms(*np.zeros((3, 1)))[1]

    def _events(self, rng, linear, x, centre):
        n = len(x)
        if self.outcome in ("fine-gray", "intervals"):
            risk, uniform = np.exp(linear), rng.random(n)
            first = uniform < 1 - 0.4**risk
            inside = np.where(first, -np.expm1(np.log1p(-uniform) / risk) / 0.6, 0.5)
            other = rng.exponential(np.exp(0.3 * x))
            return np.where(first, -np.log1p(-inside), other), 2 - first
        # The two causes have hazards of different shapes.
        waits = [
            (rng.exponential(size=n) / (0.5 * np.exp(linear + 0.7 * centre))) ** (1 / 1.3),
            rng.exponential(1 / (0.3 * np.exp(-0.3 * np.minimum(x, 3)))),
        ]
        if self.outcome == "relative":
            return waits[0], np.ones(n)
        return np.min(waits, axis=0), 1 + np.argmin(waits, axis=0)

    def draw(self, seed, whole=False):
        """Give X, y, the arguments of `fit`, and which rows are complete."""
        rng, n, options = np.random.default_rng([29, seed]), self.n, self.options
        z, centre = rng.integers(2, size=n), rng.integers(2, size=n) * ("strata" in options)
        x = 0.6 * z - 0.3 + 0.4 * centre + rng.normal(size=n)
        f = np.digitize(0.5 * x + 0.5 * z + rng.logistic(size=n), [-0.4, 1])
        x = np.exp(0.8 * x) if self.effect == "skewed" else x
        terms, coef = self._terms(x, z, f)
        wait, cause = self._events(rng, terms @ coef, x, centre)
        end = np.minimum(rng.exponential(5 * np.exp(-0.7 * x * ("drop-out" in options))), 2.5)
        entry = rng.uniform(0, 0.8, n) * (rng.random(n) < 0.6) if "entry" in options else None
        time, status = np.minimum(wait, end), cause * (wait <= end)
        if self.outcome == "relative":
            time, status, people = _registry(rng, wait, end)
        elif self.outcome == "intervals":
            gap = rng.uniform(0.3, 0.6, n)
            time = np.floor(time / gap) * gap
            status = status * (time + gap <= end)
        if "cause" in self.lost and not whole:
            vague = expit(-1 + x * ("x" not in self.lost) - 0.5 * z)
            status = np.where((status > 0) & (rng.random(n) < vague), 9, status)
        X, kept = pd.DataFrame({"x": x, "z": z, "f": LEVELS[f], "centre": centre}), np.ones(n, bool)
        # Among those with the event, gaps are rare in one arm and common in the other.
        chance = expit(np.where(status == 1, -1.8 + 2 * z, -0.2 - z - 0.3 * time))
        for name in () if whole else X.columns.intersection(self.lost):
            X[name] = X[name].mask(rng.random(n) < chance * (1 if name == "x" else 0.7))
        weight, coded = None, {"unknown": 9 if (status == 9).any() else None, "entry": entry}
        if "weights" in options:
            weight = np.where(status == 1, 1.0, 2.0)
            kept = rng.random(n) < 1 / weight
        if entry is not None:
            kept &= entry < time
            coded["entry"] = np.where(kept, entry, 0)
        if self.outcome == "relative":
            y = skcr.make_relative_y(time, status > 0, **people)
        elif self.outcome == "intervals":
            y = skcr.make_interval_y(time, np.where(status, time + gap, np.nan), status, **coded)
        else:
            y = skcr.make_y(time, status, **coded)
        arguments = {} if weight is None else {"sample_weight": weight[kept]}
        return X[kept], y[kept], arguments, (X.notna().all(axis=1) & (status != 9)).to_numpy()[kept]

    def model(self):
        if self.outcome == "intervals":
            return skcr.SieveCIFRegressor(formula=self.formula, method="marginal")
        if self.outcome == "relative":
            given = {"life_table": LIFE_TABLE, "times": [1, 2], "link": "cloglog"}
            return skcr.PseudoObsRegressor(formula=self.formula, **given)
        strata = "centre" if "strata" in self.options else None
        return (COX if self.outcome == "cox" else FINE_GRAY)(formula=self.formula, strata=strata)


def _registry(rng, wait, end):
    """The `wait` is for the disease. Patients are old, so that many deaths are not its own."""
    age = rng.uniform(70, 95, len(wait))
    natural = (
        np.interp(np.interp(age, AGES, HAZARD) + rng.exponential(size=len(age)), HAZARD, AGES) - age
    )
    death = np.minimum(wait, natural)
    return np.minimum(death, end), 1 * (death <= end), {"age": age, "date": 2000 + 0 * age}


def imputing(estimator, seed, few=True):
    """Few imputations save time, and leave the limits valid, if wider."""
    if few:
        warnings.filterwarnings("ignore", ".*imputations are too few")
    return skcr.MultipleImputationRegressor(estimator, *(5, 5) * few, random_state=seed)


def _fit(study, seed, model, complete_cases):
    X, y, arguments, complete = study.draw(seed)
    if not complete_cases:
        return imputing(model, seed).fit(X, y, **arguments)
    return model.fit(X[complete], y[complete], **{k: v[complete] for k, v in arguments.items()})


@cache
def _large(study, make=None):
    """Fit complete data that are large enough to stand for the truth."""
    X, y, arguments, _ = replace(study, n=400_000).draw(10**6, whole=True)
    with warnings.catch_warnings(action="ignore"):
        return (make() if make else study.model()).fit(X, y, **arguments)


def _judged(estimate, lower, upper, truth):
    lower, upper, truth = map(np.ravel, (lower, upper, truth))
    return {"covered": (lower <= truth) & (truth <= upper), "error": np.ravel(estimate) - truth}


def coefficients(study, seed, complete_cases=False):
    """Those of cause 1. Where the model is not the true one, the truth is its limit."""
    model, truth = _fit(study, seed, study.model(), complete_cases), study.coef
    if study.outcome == "relative":
        truth = np.atleast_2d(_large(study).coef_)[0]
    table = model.summary().iloc[-model.coef_.size :][: len(truth)]
    return _judged(table["coef"], table["lower"], table["upper"], truth)


def risks(study, seed):
    rows, times = pd.DataFrame({"x": [-1, 1], "z": [0, 1], "f": ["c", "a"]}), [0.5, 1.5]
    model = _fit(study, seed, study.model(), False)
    truth = _large(study).predict_cumulative_incidence(rows, times)
    return _judged(
        model.predict_cumulative_incidence(rows, times), *model.predict_interval(rows, times), truth
    )


def _by_f():
    return skcr.AalenJohansenCIF(by="f")


def curves(study, seed, complete_cases=False):
    """By the factor. The columns that the gaps depend on are auxiliary."""
    X, y, _, complete = study.draw(seed)
    model = imputing(_by_f(), seed).set_params(auxiliary=["x", "z"])
    model = _by_f().fit(X[complete], y[complete]) if complete_cases else model.fit(X, y)
    table, truth = model.summary([0.5, 1.5]), _large(study, _by_f).summary([0.5, 1.5])
    return _judged(table["estimate"], table["lower"], table["upper"], truth["estimate"])


def factor_test(study, seed):
    """A factor with gaps is drawn by lot, so its test should pass 95 times in 100."""
    X, y, *_ = study.draw(seed)
    lots = np.random.default_rng([seed, 1]).choice(list("pqrs"), len(X))
    X["lot"] = pd.Series(lots, X.index).mask(X["x"].isna())
    model = imputing(COX(formula="x + z + lot"), seed).fit(X, y)
    return model.wald_test("lot")["p_value"].loc[1] > 0.05


def subgroups(study, seed):
    """z has one effect in all levels of the factor."""
    X, y, *_ = study.draw(seed)
    model = imputing(COX(formula="x", cause=1), seed)
    table = np.log(
        skcr.subgroup_table(model, X, y, "z", "f", overall=False)[["estimate", "lower", "upper"]]
    )
    return _judged(*table.to_numpy().T, np.full(3, -0.5))


@cache
def _true_effect(study):
    X, model = replace(study, n=50_000).draw(10**6, whole=True)[0], _large(study)
    return np.diff([model.predict_cumulative_incidence(X.assign(z=z), [1]).mean() for z in (0, 1)])


def effect(study, seed):
    """The risk difference of z, of which x is a confounder."""
    X, y, *_ = study.draw(seed)
    row = skcr.treatment_effect(X, y, "z", [1], estimator=imputing(study.model(), seed)).contrasts[
        :1
    ]
    return _judged(row["estimate"], row["lower"], row["upper"], _true_effect(study))


def default_fit(study, seed, seen=1.0, **settings):
    """For the table of warnings. Only a share of the known x stays `seen`."""
    X, y, arguments, _ = study.draw(seed)
    X["x"] = X["x"].where(np.arange(len(X)) < seen * len(X))
    imputing(study.model(), seed, few=False).set_params(**settings).fit(X, y, **arguments)
    return True


def steep_gaps(share, steepness, seed, correlation=0.9, below=np.inf):
    """A `share` of x is missing, the more the higher z is. Only z `below` a value is analysed."""
    rng, n = np.random.default_rng([29, seed]), 1000
    z, noise = rng.normal(size=(2, n))
    x = correlation * z + np.sqrt(1 - correlation**2) * noise
    end, other = np.minimum(rng.exponential(5, n), 2.5), rng.exponential(1 / 0.3, n)
    waits = np.array([end, rng.exponential(2 * np.exp(0.5 * (z - x))), other])
    urge, kept = steepness * z + rng.logistic(size=n), z < below
    X = pd.DataFrame({"x": np.where(urge > np.quantile(urge, 1 - share), np.nan, x), "z": z})
    y = skcr.make_y(waits.min(axis=0), waits.argmin(axis=0))
    # What there is to impute from is judged before the chains run.
    skcr.MultipleImputationRegressor(COX(), 2, 1, random_state=0).completed_data(X[kept], y[kept])
    return True


STUDIES = {
    "gaps in a number and a factor": Gaps(("x", "f")),
    "gaps in an interaction": Gaps(effect="interaction"),
    "gaps in a spline": Gaps(effect="spline"),
    "gaps in a skewed column": Gaps(effect="skewed"),
    "gaps, Fine-Gray": Gaps(outcome="fine-gray"),
    "unknown causes": Gaps(("cause",)),
    "gaps, weights, strata, entry": Gaps(options=("weights", "strata", "entry"), n=1600),
    "gaps, drop-out by the column": Gaps(options=("drop-out",)),
    "gaps and unknown causes, intervals": Gaps(("x", "cause"), outcome="intervals"),
    "gaps, life table": Gaps(outcome="relative"),
    "gaps in the groups, unknown causes": Gaps(("f", "cause")),
    "gaps in a number": Gaps(),
}
