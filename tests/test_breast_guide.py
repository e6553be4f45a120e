"""The figures of van Geloven et al., BMJ 2022;377:e069249, through public calls alone.

docs/validation.rst explains the rows that differ.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcr
from skcr import metrics


class Guide:
    def __init__(self, folder):
        self.table = pd.read_csv(folder / "expected" / "breast_published.csv", index_col=[0, 1])
        self.X, self.y = {}, {}
        for name in ("development", "validation"):
            d = pd.read_csv(folder / "data" / f"breast_{name}.csv")
            self.y[name] = skcr.make_y(d["time"], d["status_num"])
            self.X[name] = d[["age", "size", "ncat", "hr_status"]]
        self.cox = skcr.CauseSpecificCoxRegressor(ties="efron", variance="information", horizon=5)
        self.cox.fit(self.X["development"], self.y["development"])

    def scored(self, data):
        return self.y[data], self.cox.predict(self.X[data])

    def check(self, data, quantity, digits, **found):
        for column, value in found.items():
            expected = self.table.loc[(data, quantity), column]
            assert_allclose(
                value, expected, atol=0.51 * 10**-digits, err_msg=f"{quantity} {column}"
            )

    def rows(self, start):
        own = self.table.loc["development"]
        return own[own.index.str.startswith(start)]


@pytest.fixture(scope="module")
def guide(published):
    return Guide(published)


def test_coefficients(guide):
    table = guide.cox.summary()[["coef", "std_error"]]
    assert_allclose(table["std_error"], guide.rows("cox ")["std_error"], atol=5.1e-5)
    # The guide has rms::cph, which stops 1.1e-4 short of what coxph finds.
    assert_allclose(table["coef"][:4], [0.0152679, 0.2509253, 0.5089904, 0.6432349], atol=1e-7)
    assert_allclose(table["coef"], guide.rows("cox ")["estimate"], atol=5.1e-5 + 1.1e-4)
    model = skcr.FineGrayRegressor(ties="efron").fit(guide.X["development"], guide.y["development"])
    assert_allclose(model.coef_, guide.rows("Fine-Gray")["estimate"], atol=5.1e-5)


def test_aic_and_proportionality(guide):
    data, found = (guide.X["development"], guide.y["development"]), {}
    for name, terms in (("linear", "age + size"), ("splines", "rcs(age, 3) + rcs(size, 3)")):
        options = {"formula": f"{terms} + ncat + hr_status", "ties": "efron"}
        cox = skcr.CauseSpecificCoxRegressor(**options).fit(*data)
        likelihoods = [
            *cox.log_likelihoods_,
            skcr.FineGrayRegressor(**options).fit(*data).log_likelihood_,
        ]
        for model, own in zip(["rec", "nmrec", "Fine-Gray"], likelihoods):
            found[f"AIC {model} {name}"] = 2 * len(cox.term_names_) - 2 * own
    assert_allclose(
        pd.Series(found)[guide.rows("AIC").index], guide.rows("AIC")["estimate"], atol=5.1e-4
    )
    table, expected = guide.cox.proportionality_test(), guide.rows("cox.zph")
    assert_allclose(table["p_value"], expected["p_value"], atol=5.1e-4)
    # These too are at cph's coefficients.
    assert_allclose(table["statistic"], expected["estimate"], atol=0.002)


@pytest.mark.parametrize("data", ["development", "validation"])
def test_incidence_discrimination_error_and_benefit(guide, data):
    y, risk = guide.scored(data)
    curve = skcr.AalenJohansenCIF().fit(None, y).summary([5]).iloc[0]
    wald = curve["estimate"] + np.array([0, -1.96, 1.96]) * curve["std_error"]
    guide.check(data, "incidence of rec", 2, **dict(zip(["estimate", "lower", "upper"], wald)))
    wanted = {"auc": "AUC", "concordance": "C-index", "brier": "Brier", "ipa": "IPA"}
    scores = metrics.evaluate(y, risk, [5], metrics=list(wanted), random_state=0).scores
    for (_, row), name in zip(scores.iterrows(), wanted.values()):
        guide.check(data, name, 2, estimate=row["estimate"])
        limits = row[["lower", "upper"]]
        if name == "AUC":
            guide.check(data, name, 2, **limits)
        elif (data, name) != ("development", "IPA"):
            # A limit from 100 resamples is itself off by about 0.27 standard errors.
            expected = guide.table.loc[(data, name), ["lower", "upper"]]
            assert_allclose(limits, expected, atol=0.005 + 3 * 0.27 * row["std_error"])
    benefit = metrics.net_benefit(y, risk, 5, [0.2])["model"]
    guide.check(data, "net benefit at 0.20", 3, estimate=benefit)


def test_calibration(guide):
    y, risk = guide.scored("validation")
    wanted = ["observed_expected", "calibration_intercept", "calibration_slope"]
    result = metrics.evaluate(y, risk, [5], metrics=wanted)
    ratio, intercept, slope = (
        row for _, row in result.scores[["estimate", "lower", "upper"]].iterrows()
    )
    guide.check("validation", "calibration intercept", 2, **intercept)
    guide.check("validation", "calibration slope", 2, **slope)
    p_value = result.calibration_test["p_value"]
    guide.check("validation", "joint test of intercept and slope", 2, p_value=p_value)
    guide.check("validation", "O/E", 2, **ratio[:2])
    # The guide holds the expected risk fixed, which makes its limits a little wider.
    curve = skcr.AalenJohansenCIF().fit(None, y).summary([5]).iloc[0]
    factor = np.exp(1.96 * curve["std_error"] / curve["estimate"])
    guide.check("validation", "O/E", 2, upper=ratio["estimate"] * factor)


@pytest.mark.parametrize(
    ("method", "name"), [("neighbours", "pseudo-values"), ("subdistribution", "subdistribution")]
)
def test_distances_from_the_smooth_curves(guide, method, name):
    found = metrics.calibration_error(*guide.scored("validation"), 5, method=method)
    for quantity, value in zip(["ICI", "E50", "E90", "Emax", "root squared bias"], found):
        # cph's coefficients move a single risk by up to 2e-4, which only the mean evens out.
        digits = 4 if quantity == "ICI" else 3
        guide.check("validation", f"{quantity} ({name})", digits, estimate=value)
