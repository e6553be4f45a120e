"""Set net survival against R's relsurv and popEpi on colrec, for the docs.

python examples/real_data/net_survival.py
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import skcr

HERE = Path(__file__).parent

with tempfile.TemporaryDirectory() as folder:
    subprocess.run(["Rscript", HERE / "net_survival.R", path := Path(folder, "r.json")], check=True)
    found = json.loads(path.read_text())
d, table = pd.DataFrame(found["data"]), skcr.LifeTable.from_frame(pd.DataFrame(found["table"]))


def estimate(window=(0, np.inf), **options):
    entry, time = (window[0] - d["date"]).clip(lower=0), d["time"].clip(upper=window[1] - d["date"])
    own = d.assign(entry=entry, time=time, dead=d["dead"] * (time == d["time"]))[entry < time]
    y = skcr.make_relative_y(**own)
    return skcr.net_survival(y, [1, 5, 10], life_table=table, **options)[["estimate", "std_error"]]


rows = {
    ("Cohort", "relsurv::rs.surv"): (estimate(), "cohort"),
    ("Standardised, ICSS 1", "popEpi::survtab"): (estimate(standard="icss1"), "standardised"),
    ("Period, 2000 to 2005", "popEpi::survtab"): (estimate((2000, 2006)), "period"),
}
result = pd.DataFrame(
    {"Estimate": name, "Peer": peer, "Who": who}
    | {f"{t} years": f"{e:.4f} ({s:.4f})" for t, (e, s) in zip((1, 5, 10), values)}
    for (name, peer), (ours, key) in rows.items()
    for who, values in (("skcr", ours.to_numpy()), (peer, np.transpose(found["answers"][key])))
).drop(columns="Peer")
print(result.to_string(index=False))
result.to_csv(HERE.parents[1] / "docs" / "results" / "net_survival.csv", index=False)
