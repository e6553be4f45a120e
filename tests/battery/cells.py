"""Judge one cell: it is refused helpfully, or no disguise of its data changes its answers."""

import copy
import re
import traceback
import warnings
from collections import Counter
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import skcr
from tests.battery.members import MEMBERS
from tests.battery.study import DISGUISES, KEEP_DRAWS, Study, repeated_rows, split_follow_up
from tests.battery.uses import OF_DATA, RESAMPLING

_NAMES = "|".join(name for name in skcr.__all__ if name[0].isupper() or "_" in name)
# A name of skcr or an argument, after the opening words; or the shape that the data should have.
_ADVICE = re.compile(rf"\w.*({_NAMES}|`[\w.]+[=`]|\w=|one row a subject)", re.DOTALL)
_KINDS = (skcr.exceptions.SkcrWarning, skcr.exceptions.ConvergenceWarning)


class Refusal(Exception):
    """The cell cannot be done, and its message says what can."""


def _ask(use, study):
    """Give a use's answers, and the kinds of warning that came with them."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            answers = use(study)
    except (ValueError, TypeError) as error:
        # A plain function's arguments are all in its own signature.
        if use in OF_DATA.values() and "unexpected keyword argument" in str(error):
            raise Refusal(error) from None
        last = traceback.extract_tb(error.__traceback__)[-1]
        if (
            Path(skcr.__file__).parent not in Path(last.filename).parents
            or "raise" not in last.line
        ):
            raise
        assert _ADVICE.match(str(error)), f"The refusal names nothing to use: {error}"
        raise Refusal(error) from None
    assert all(issubclass(one.category, _KINDS) for one in caught), [str(w.message) for w in caught]
    gists = Counter(re.sub(r"'.*?'|[\d.]+", "", str(one.message))[:25] for one in caught)
    # `methods` makes several calls, each of which may warn.
    assert use.__name__ == "methods" or max(gists.values(), default=1) == 1, f"Repeated: {gists}"
    return {name: np.asarray(value, dtype=float) for name, value in answers.items()}


@lru_cache(maxsize=16)
def _study(member, outcome, options, disguises=()):
    """Uses of one cell share its fits. None if no disguise applies."""
    if not disguises:
        return Study.of(MEMBERS[member], outcome, options)
    study = plain = _study(member, outcome, options)
    for disguise in disguises:
        study = disguise(study) or study
    return None if study is plain else study


def _compare(use, cell, disguises, expected):
    if (study := _study(*cell, disguises)) is None:
        return
    try:
        answers = _ask(use, study)
    except Refusal:
        if split_follow_up not in disguises:
            raise
        _compare(use, cell, tuple(d for d in disguises if d is not split_follow_up), expected)
        return
    assert answers.keys() == expected.keys()
    for name in expected:
        if not (study.repeated and name.startswith("spread")):
            assert_allclose(answers[name], expected[name], rtol=1e-5, atol=1e-6, err_msg=name)


def works(use, member, outcome, options=()):
    """Tell whether a cell gives answers. It is an AssertionError if it is unsound either way."""
    cell = member, outcome, tuple(options)
    study = _study(*cell)
    try:
        before = copy.deepcopy((study.X, study.y))
        expected = _ask(use, study)
    except Refusal:
        return False
    assert study.X.equals(before[0])
    assert_array_equal(study.y, before[1])
    for name, values in expected.items():
        assert np.isfinite(values).any() or name == "spread", f"{name} is all NaN"
    for disguises in [KEEP_DRAWS] if use in RESAMPLING else [DISGUISES, (repeated_rows,)]:
        try:
            _compare(use, cell, disguises, expected)
        except AssertionError:
            # All at once is quick. One at a time says which it was.
            for disguise in disguises:
                try:
                    _compare(use, cell, (disguise,), expected)
                except AssertionError as error:
                    where = f"{use.__name__}, {member}, {outcome}, {options}"
                    raise AssertionError(f"{disguise.__name__} changes {where}: {error}") from None
            raise
    return True
