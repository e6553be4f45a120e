"""From an estimator to the plain values of JSON. docs/json_format.rst describes them."""

import datetime
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skcr._input import preview
from skcr._numerics.core import Stored
from skcr._pipelines import final_step, is_frozen, transformers
from skcr._storage.models import MODELS
from skcr._storage.parts import PARTS
from skcr._storage.slimming import slimmed
from skcr._storage.specs import Layout
from skcr.outcomes import LifeTable

_WHOLE = "or save the whole model with `joblib.dump`, for those who may see the data"
_KINDS = {"f": "float", "i": "integer", "u": "integer", "b": "boolean"}
_NOT_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}
LIFE_TABLE = ("ages", "years", "keys", "populations", "rates")


def _floats(values: np.ndarray) -> list:
    # Adding 0 removes the sign of a zero, which other programs would drop.
    plain = (values.ravel() + 0.0).tolist()
    return plain if np.isfinite(values).all() else [_NOT_FINITE.get(str(v), v) for v in plain]


def _without_steps(model: BaseEstimator) -> BaseEstimator:
    """Reach the estimator in a search or a pipeline, if nothing changes X on the way."""
    if steps := [type(own).__name__ for own in transformers(model)]:
        raise ValueError(
            f"A JSON file cannot hold the step {preview(steps)}. Do its work in the estimator: "
            '`formula="scale(age) + C(stage) + rcs(size, 4)"` scales, codes and bends columns, and '
            f"MultipleImputationRegressor fills gaps. Refit so, {_WHOLE}."
        )
    return final_step(model)


def _refuse_code(model: Any, arguments: dict[str, Any]) -> None:
    if arguments.get("time_terms"):
        raise ValueError(
            "A JSON file holds no code, and so not the functions of `time_terms`. Let the effect "
            f"change with `SplineHazardRegressor(varying=...)`, use `strata=`, {_WHOLE}."
        )
    if type(model).__name__ == "PseudoObsRegressor" and arguments["estimator"] is not None:
        raise ValueError(
            "A JSON file cannot hold the `estimator=` of a PseudoObsRegressor. Leave it out, and "
            f"give the terms as `formula=`, {_WHOLE}."
        )


def _refuse_unknown(model: Any, layout: Layout) -> None:
    """A fitted attribute that the layout has never heard of may be one that predictions need."""
    known = {*layout.fields, *layout.derived, *layout.left_out, "_metadata_request"}
    own = {name for name in vars(model) if "_" in (name[0], name[-1])}
    if unknown := [name for name in sorted(own - known) if not name.startswith("_sk")]:
        raise ValueError(
            f"A JSON file has no place for this model's {preview(unknown)}. If you added that, "
            f"delete it. Otherwise fit a `clone` of the model, {_WHOLE}."
        )


class Writer:
    """Writes estimators of some `classes`, and collects each of their `life_tables` once."""

    def __init__(self, classes: Collection[type]) -> None:
        self.classes = classes
        self.life_tables: list[dict] = []

    def estimator(self, model: Any, fitted: bool = True) -> dict[str, Any]:
        """Write an estimator's arguments, and if it is `fitted`, its state."""
        model = _without_steps(model) if fitted else model
        if type(model) not in self.classes:
            raise TypeError(
                f"A JSON file cannot hold a {type(model).__name__}: it takes skcr's own curves, "
                "and its models with coefficients. Fit one of those, such as SplineHazardRegressor "
                f"with splines in its `formula=`, {_WHOLE}."
            )
        name, arguments = type(model).__name__, model.get_params(deep=False)
        _refuse_code(model, arguments)
        # Folds list subjects, and a generator is no setting.
        for key in {"cv", "random_state"} & arguments.keys():
            if not isinstance(arguments[key], int | np.integer | None):
                arguments[key] = "left out by to_json"
        given = {k: self(v, False) for k, v in arguments.items() if k not in ("n_jobs", "verbose")}
        written = {"type": "estimator", "class": name, "arguments": given}
        if fitted:
            check_is_fitted(model)
            _refuse_unknown(model, MODELS[name])
            state = slimmed(vars(model))
            written["state"] = {k: self(state[k]) for k in MODELS[name].fields if k in state}
        return written

    def __call__(self, value: Any, fitted: bool = True) -> Any:
        """Write any value. An estimator among arguments is not `fitted`, unless it is frozen."""
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":
            value = value.item()
        if value is None or isinstance(value, bool):
            return value
        if isinstance(value, str):
            return str(value)
        if isinstance(value, int):
            # Most programs read every number as a float.
            return value if abs(value) <= 2**53 else {"type": "integer", "text": str(value)}
        if isinstance(value, float):
            (plain,) = _floats(np.array(value))
            return {"type": "float", "text": plain} if isinstance(plain, str) else plain
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Stored):
            return self._part(value)
        if isinstance(value, list | range | pd.Index):
            return [self(own, fitted) for own in value]
        if isinstance(value, tuple):
            return {"type": "tuple", "items": self(list(value), fitted)}
        if isinstance(value, Mapping):
            return {"type": "dict", "items": self(list(map(list, value.items())), fitted)}
        if isinstance(value, pd.Series):
            return {"type": "series", "index": self(value.index), "items": self(value.tolist())}
        if isinstance(value, LifeTable):
            if (table := {k: self(getattr(value, k)) for k in LIFE_TABLE}) not in self.life_tables:
                self.life_tables.append(table)
            return {"type": "life table", "position": self.life_tables.index(table)}
        if is_frozen(value):
            return {"type": "frozen", "estimator": self.estimator(value.estimator)}
        return self.estimator(value, fitted) if hasattr(value, "get_params") else self._label(value)

    def _array(self, value: np.ndarray) -> dict[str, Any]:
        kind, shape = _KINDS.get(value.dtype.kind, "label"), list(value.shape)
        if kind == "float" and value.ndim == 2 and np.array_equal(value, value.T, equal_nan=True):
            upper = _floats(value[np.triu_indices(len(value))])
            return {"type": "symmetric", "size": len(value), "values": upper}
        if kind == "label":
            values = self(list(value.ravel()))
        else:
            values = _floats(value) if kind == "float" else value.ravel().tolist()
        if kind == "integer" and value.size and np.abs(value).max() > 2**53:
            values = self(values)
        return {"type": "array", "of": kind, "shape": shape, "values": values}

    def _part(self, value: Stored) -> dict[str, Any]:
        if value.stored_as not in PARTS:
            raise ValueError(
                f"A JSON file cannot hold this model's {value.stored_as!r}. If the model was saved "
                f"by an earlier skcr, refit it, {_WHOLE}."
            )
        fields = {name: self(getattr(value, name)) for name in PARTS[value.stored_as].fields}
        return {"type": value.stored_as} | fields

    def _label(self, value: Any) -> dict[str, Any]:
        if isinstance(value, pd.Interval):
            return {"type": "interval", "items": self([value.left, value.right, value.closed])}
        if isinstance(value, datetime.datetime | np.datetime64):
            return {"type": "timestamp", "text": pd.Timestamp(value).isoformat()}
        if isinstance(value, datetime.date):
            return {"type": "date", "text": value.isoformat()}
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return {"type": "duration", "text": pd.Timedelta(value).isoformat()}
        raise TypeError(
            f"A JSON file cannot hold {preview([value])}, which is a {type(value).__name__}. Refit "
            "with labels and arguments that are text, numbers or dates."
        )
