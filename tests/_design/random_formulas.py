"""Random formulas, names and labels, each with its terms worked out in plain Python."""

import math
import statistics
from itertools import product

import numpy as np
import pandas as pd

PIECES = [*"ab1 _.`'\"\\()[]{}:+*~,%^|#=\n", "_x0_", "_c1", "np", "log", "[T.", "in", "__", "C("]
PIECES += ["\u0e2d\u0e32\u0e22\u0e38", "\u0906\u092f\u0941", "\u00b5", "\ufb01"]


def words(rng, count, ending):
    """Give distinct texts. The `ending` keeps them from looking like numbers or like each other."""
    stems = ("".join(rng.choice(PIECES, rng.integers(1, 4))) for _ in range(count))
    return [f"{stem}{ending}{'pqrs'[k]}" for k, stem in enumerate(stems)]


def number(rng, frame, spell, depth):
    """Give an expression's text, and its value in each row."""
    name = frame.columns[rng.integers(2)]
    if not depth:
        return spell(name), frame[name].tolist()
    (a, x), (b, z) = (number(rng, frame, spell, rng.integers(depth)) for _ in range(2))
    factor = frame.columns[2]
    levels = frame[factor].cat.categories.tolist()
    label, mean = levels[rng.integers(len(levels))], statistics.fmean(x)
    rank, cap = (
        [levels.index(v) - levels.index(label) for v in frame[factor]],
        sorted(x)[len(x) // 2],
    )
    text, rule = [
        (f"({a} + {b})", lambda u, v, r: u + v),
        (f"({a} * {b} / 4)", lambda u, v, r: u * v / 4),
        (f"(1 + ({a})^2)", lambda u, v, r: 1 + u * u),
        (f"(({a} > 0.31) + ({b} > 0.47))", lambda u, v, r: (u > 0.31) + (v > 0.47)),
        (f"({a} > 0.31 & ~({b} > 0.47))", lambda u, v, r: u > 0.31 and not v > 0.47),
        (f"np.minimum({a}, np.quantile({a}, 0.5))", lambda u, v, r: min(u, cap)),
        (f"({a} - np.mean({a}))", lambda u, v, r: u - mean),
        (
            f"np.where(center({a}) > 0.01, center({a}), {b})",
            lambda u, v, r: u - mean if u - mean > 0.01 else v,
        ),
        (f"log1p(abs({a}))", lambda u, v, r: math.log1p(abs(u))),
        (f"exp10(np.sin({a}))", lambda u, v, r: 10 ** math.sin(u)),
        (f"({a} * ({spell(factor)} == {label!r}))", lambda u, v, r: u * (r == 0)),
        (f"({a} - ({spell(factor)} >= {label!r}))", lambda u, v, r: u - (r >= 0)),
    ][rng.integers(12)]
    return text, list(map(rule, x, z, rank))


def draw(seed):
    """Give a table, a formula, its terms (n, p), and the names of its factor's terms."""
    rng, n = np.random.default_rng(seed), 21
    names, labels = words(rng, 3, "n"), words(rng, 3, "l")
    factor = pd.Categorical.from_codes(rng.permutation(n) % 3, labels, ordered=True)
    frame = pd.DataFrame(dict(zip(names, [*rng.normal(size=(2, n)), factor])))

    def spell(name):
        return f"Q({name!r})" if rng.random() < 0.5 else f"`{name}`"

    text, values = number(rng, frame, spell, 3)
    base = labels[rng.integers(3)]
    others = [label for label in labels if label != base]
    dummies = [[float(v == label) for v in factor] for label in others]
    formula = f"I({text}) * C({spell(names[2])}, contr.treatment({base!r}))"
    crossed = [[u * v for u, v in zip(a, b)] for a, b in product([values], dummies)]
    shown = [f"{names[2]}[{label}]" for label in others]
    return frame, formula, np.array([values, *dummies, *crossed], dtype=float).T, shown
