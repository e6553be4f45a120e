import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from skcr import make_y
from skcr._resampling import workers

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SKCR_EXAMPLES", "25")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def workers_start_at_once(monkeypatch):
    """Jobs as short as these would otherwise never reach a worker."""
    monkeypatch.setattr(workers.WORKERS, "work_here", lambda *arguments: ())


def read_answers(name):
    return json.loads((Path(__file__).parent / "reference" / name).read_text())


class Answers(dict):
    """One file written by reference/make_reference.R."""

    def __init__(self, name):
        super().__init__(read_answers(name))
        self.tied = name.startswith("tied")
        self.data, self.new = pd.DataFrame(self["data"]), pd.DataFrame(self["new"])
        self.X, self.times = self.data[["a", "b", "c"]], np.array(self["times"])
        self.y = make_y(self.data["time"], self.data["status"])
        self.y_entry = make_y(self.data["time"], self.data["status"], entry=self.data["entry"])


@pytest.fixture(scope="session", params=["untied_2", "untied_3", "tied_2", "tied_3"])
def r(request):
    return Answers(f"{request.param}.json")


@pytest.fixture(scope="session", params=["untied_2", "untied_3"])
def r_untied(request):
    return Answers(f"{request.param}.json")


@pytest.fixture(scope="session")
def published():
    """The folder of other people's data and answers, which is not distributed."""
    if not os.environ.get("SKCR_REFERENCE_DATA"):
        pytest.skip("SKCR_REFERENCE_DATA is not set")
    return Path(os.environ["SKCR_REFERENCE_DATA"])
