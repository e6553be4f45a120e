"""What stands in a model from JSON for the things that were not written."""

from dataclasses import dataclass
from typing import Any, NoReturn

from skcr._numerics.core import Stored


class LeftOutError(ValueError, AttributeError):
    """It is both, as scikit-learn's NotFittedError is, so that `hasattr` still answers."""


def refuse_left_out(what: str) -> NoReturn:
    """Say that a model from JSON cannot answer."""
    raise LeftOutError(
        f"This model was read by `from_json`, and `to_json` leaves out {what}. Ask the model "
        "that was fitted to the data, which `joblib.dump` saves whole."
    )


@dataclass(frozen=True, repr=False)
class LeftOut(Stored, stored_as="left out"):
    """Any use of it says `what` is missing."""

    what: str

    def __repr__(self) -> str:
        return f"<to_json leaves out {self.what}>"

    def __getattr__(self, name: str) -> Any:
        # Copying and pickling look for special names, on an object that is still empty.
        if name.startswith("_") or name == "what":
            raise AttributeError(name)
        refuse_left_out(self.what)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        refuse_left_out(self.what)

    __bool__ = __len__ = __iter__ = __getitem__ = __array__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __matmul__ = __neg__ = _refuse
