"""Turn any value of the user's into checked arrays, or say what is wrong with it.

Frames, columns, labels, dates, settings, and the delivery of messages. It imports nothing
else of skcr, and knows no statistics.
"""

from skcr._input.clock import DAYS, read_clock
from skcr._input.columns import (
    CURE_FOR_DATES,
    DAYS_PER_YEAR,
    as_durations,
    as_finite,
    as_horizon,
    as_numbers,
    as_query_times,
    as_stored_numbers,
    as_weights,
    cure_for_covariate,
    cure_for_text,
    distinct_values,
    find_gaps,
    holds_durations,
    kind_of,
    parse_numbers,
)
from skcr._input.dates import as_calendar_years
from skcr._input.delivery import (
    Note,
    as_replicate,
    collect_notes,
    in_replicate,
    merge_notes,
    report,
    reviewed,
    warn_of_input,
)
from skcr._input.frames import as_frame, as_series, as_text, as_typed, is_frame, is_unnamed
from skcr._input.labels import (
    MAX_GROUPS,
    check_group_count,
    crossed,
    encode_clusters,
    encode_groups,
    factorize,
    label_array,
    lookalikes,
    match_labels,
    plain_spelling,
    warn_of_lookalikes,
)
from skcr._input.messages import describe_rows, preview, refuse_missing, refuse_rows, within
from skcr._input.rows import check_aligned, count_rows, differ, fit_on_rows, take_rows
from skcr._input.settings import as_list, check_number, check_option, is_position
from skcr._input.sizes import check_memory, check_result_size
from skcr._input.table import Table, any_frame, feature_names, forget_features
from skcr._input.types import (
    AgeStandard,
    Column,
    Columns,
    FitParams,
    Folds,
    Frame,
    Label,
    Labels,
    Links,
    OutcomeLike,
    Scoring,
    Seed,
    TableLike,
    Target,
    TimeTerms,
)
