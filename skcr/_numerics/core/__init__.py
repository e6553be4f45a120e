"""Tools with no survival analysis in them: arrays, windows, algebra, links, splines, solvers."""

from skcr._numerics.core.arrays import (
    Index,
    add_to,
    as_counts,
    as_dense,
    bin_sum,
    blocks,
    count_before,
    count_through,
    distinct,
    divide,
    effective_count,
    gather,
    is_after,
    one_hot,
    prepend,
    quantile,
    rank_values,
    read_step,
    round_off,
    round_times,
    run_starts,
    scale_rows,
    search_ordered,
    split_rows,
    suffix_sum,
    sum_by,
)
from skcr._numerics.core.balance import difference_of_means, difference_of_shares
from skcr._numerics.core.clusters import cluster_df, clusters_by_term, kish_count, stratum_df
from skcr._numerics.core.elastic_net import elastic_net_path
from skcr._numerics.core.fits import STORED_CLASSES, Estimate, Fit, Stored
from skcr._numerics.core.interior_point import ConstrainedSolution, maximize_constrained
from skcr._numerics.core.limits import (
    critical_value,
    few_events_critical,
    hazard_limits,
    jackknife_df,
    jackknife_spread,
    largest_deviations,
    log_log_limits,
    mean_gap_limits,
    mean_limits,
    percentile_limits,
    share_limits,
    two_sided_p,
    wilson_limits,
    zero_event_bound,
)
from skcr._numerics.core.linalg import (
    centred_product,
    cholesky,
    column_scales,
    independent_columns,
    inverse_on,
    pseudo_inverse,
    solve_positive,
    standardize,
    weighted_gram,
)
from skcr._numerics.core.low_rank import LowRank, capped_exp
from skcr._numerics.core.newton import Point, Solution, maximize
from skcr._numerics.core.odds_rate import Link, inverse_link, link
from skcr._numerics.core.pooling import (
    Pooled,
    between,
    pooled_chi_square,
    pooled_df,
    pooled_limits,
    pooled_wald,
    rubin,
)
from skcr._numerics.core.quadratic import Curvature
from skcr._numerics.core.smoothing import BinnedLoess, local_linear, neighbour_means
from skcr._numerics.core.spans import (
    LEAST_FREE,
    SAVED_WITHOUT,
    Spans,
    among_free,
    conditional_risk,
    risk_limits,
)
from skcr._numerics.core.splines import (
    Matrix,
    Spline,
    basis_matrix,
    basis_products,
    dense_basis,
    interior_knots,
    knot_sequence,
    natural_basis,
    scale_basis,
    slope_basis,
    spline_basis,
)
from skcr._numerics.core.windows import Segments, Windows, sort_key
