"""Independent units, their draws and refits, and the one runner of joblib's workers."""

from skcr._resampling.draws import LOST_COLUMN, Resampling, draw_entropy
from skcr._resampling.folds import (
    CopiesTogether,
    Split,
    by_appearance,
    deal_clusters,
    deal_subjects,
)
from skcr._resampling.jobs import run_jobs
from skcr._resampling.refits import (
    fixed_template,
    refer_to_clusters,
    refuse_frozen,
    seeded_clone,
    skip_variance,
    weight_among,
)
from skcr._resampling.units import ESTIMATE_COLUMNS, Units
