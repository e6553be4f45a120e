"""Throw random text at the formula reader, which must give terms or a clear ValueError.

    python examples/simulations/fuzz_formulas.py [SECONDS]

Whatever it accepts must give each row the same terms alone, and in any order.
"""

import random
import sys
import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._design import functions, read_design
from skcr._design.transforms import contrasts, transforms
from skcr._input import Table
from skcr.exceptions import SkcrWarning

RNG, N = np.random.default_rng(0), 40
X = pd.DataFrame({"a": RNG.normal(size=N), "b": RNG.poisson(2, N), "on": np.arange(N) % 3 == 0})
X["f"], X["g h"] = RNG.choice(["u", "v's", "(1, 2]"], N), RNG.random(N)
X["o"] = pd.Categorical(RNG.choice(["lo", "hi"], N), ["lo", "hi"], ordered=True)
COLUMNS = ["a", "b", "on", "f", "o", "`g h`"]
CONSTANTS = [
    *[
        "0",
        "1",
        "2",
        "3",
        "0.5",
        "-1",
        "1e9",
        "1000000000",
        "'u'",
        "'lo'",
        "True",
        "None",
        "np.nan",
        "np.pi",
        "int",
        "str",
    ],
    *contrasts(),
]
CONSTANTS += ["[1, 2]", "[]", "['u', 'lo']", "{'u': 1}", "'category'", str(list(range(N)))]
NAMES = [
    *transforms(),
    *contrasts(),
    *functions.STATISTICS,
    *functions._ROW_WISE,
    *functions._ALIASES,
]
NUMPY = [f"np.{name}" for name in dir(np)] + [f".{name}" for name in dir(pd.Series)]
SIGNS = ["+", "-", "*", "/", "^", "**", "//", "%", "&", "|", "<", ">=", "==", "!=", "in", "and"]
KEYWORDS = [
    "df",
    "degree",
    "knots",
    "axis",
    "levels",
    "out",
    "q",
    "ddof",
    "base",
    "where",
    "weights",
    "lower",
    "other",
]


def expression(depth):
    kind = random.random()
    if not depth or kind < 0.2:
        return random.choice(COLUMNS if random.random() < 0.65 else CONSTANTS)
    inner = [expression(random.randrange(depth)) for _ in range(random.choice([1, 1, 2, 2, 3]))]
    if kind < 0.45:
        return f"({f' {random.choice(SIGNS)} '.join(inner)})"
    if kind < 0.53:
        return random.choice(["[{}]", "~({})", "-({})", "a[{}]", "rcs(a)[{}]"]).format(
            ", ".join(inner)
        )
    if len(inner) > 1 and random.random() < 0.3:
        inner[-1] = f"{random.choice(KEYWORDS)}={inner[-1]}"
    name = random.choice(NAMES if random.random() < 0.8 else NUMPY)
    return (
        f"({inner.pop(0)}){name}({', '.join(inner)})"
        if name[0] == "."
        else f"{name}({', '.join(inner)})"
    )


def formula():
    text = ""
    for k in range(random.choice([1, 1, 1, 2, 3])):
        term = random.choice([f"I({expression(3)})", expression(2), random.choice(COLUMNS)])
        text += f" {random.choice('++*:/-')} " * bool(k) + term
    for _ in range(random.choice([0, 0, 0, 1, 3])):
        at = random.randrange(len(text) + 1)
        text = (
            text[:at]
            + random.choice([*"()[]{}`'\"\\.,~:^=\n\0\u0e38", ""])
            + text[at + random.randrange(2) :]
        )
    return text


def outcome(text):
    """Say how the reader took a formula."""
    try:
        design, rows = read_design(Table(BaseEstimator(), X, reset=True), formula=text)
    except ValueError as error:
        clear = any(word in str(error) for word in ("formula", "The term", "repeat a name"))
        return "refused" if clear else f"UNCLEAR: {error}"
    for own in ([random.randrange(N)], [0, 1], RNG.permutation(N)):
        if not np.allclose(
            design.terms(Table(BaseEstimator(), X.iloc[own], reset=True)), rows.X[own]
        ):
            return "DEPENDS ON OTHER ROWS"
    return "terms"


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkcrWarning)
    end, counts = time.monotonic() + float((*sys.argv, 180)[1]), Counter()
    while time.monotonic() < end:
        text, start = formula(), time.monotonic()
        try:
            result = outcome(text)
        except Exception as error:
            result = f"CRASH: {error!r}"
        result = "SLOW" if time.monotonic() - start > 5 else result
        counts[result.split(":")[0]] += 1
        if result[0].isupper():
            print(repr(text)[:200], result[:200])
    print(dict(counts))
    sys.exit(bool(counts.keys() - {"terms", "refused"}))
