"""Every judgement of whether a result can be trusted, with one file an assumption.

A check takes a sample or a fit, and gives a `Finding`. Whoever makes a result calls the checks
that apply to it, and words no warning itself. `review_sample` holds those that apply to all.
"""

from skcr._checks.bounds import check_bound, check_link_range, check_range, check_total
from skcr._checks.cause import (
    check_cause_occurs,
    check_causes_known,
    check_default_cause,
    check_first_cause,
    check_scored_cause,
    own_cause,
)
from skcr._checks.censoring import (
    check_censoring_ignores_risk,
    check_censoring_weights,
    check_follow_up_ignores_risk,
)
from skcr._checks.clusters import check_clusters, check_effective_clusters, check_strata_vary
from skcr._checks.convergence import check_convergence, check_paths
from skcr._checks.dependence import (
    Shift,
    beyond_noise,
    check_censoring_modelled,
    check_censoring_unrelated,
    review_hazard_censoring,
    undated_cure,
)
from skcr._checks.entry import (
    check_censoring_gaps,
    check_early_risk_sets,
    check_gaps,
    check_origin,
    check_reverse_start,
)
from skcr._checks.events import (
    check_arm_events,
    check_cases,
    check_events_per_term,
    check_level_events,
    check_logrank_groups,
    check_spread,
    check_subgroup_events,
)
from skcr._checks.finding import without
from skcr._checks.follow_up import (
    check_bins_followed,
    check_entered,
    check_followed,
    check_groups_followed,
    check_levels_followed,
    check_net_followed,
    check_score_followed,
    check_spans_followed,
    check_thresholds_followed,
)
from skcr._checks.grid import check_grid, check_last_time
from skcr._checks.imputation import (
    check_chains,
    check_imputations,
    check_observed,
    check_rare_levels,
    check_seen_everywhere,
    check_within_range,
    review_imputed_fits,
    unknown_stretch,
)
from skcr._checks.landmarks import (
    MATERIAL_GAP,
    at_landmark,
    check_among_landmarks,
    check_held_fixed,
    check_imputed_once,
    check_rows_dated,
    check_window_fit,
    check_window_followed,
    overlapping_windows,
    refuse_lost_times,
)
from skcr._checks.life_table import check_net_test_weights, check_net_weights, follow
from skcr._checks.monotone import check_monotone
from skcr._checks.overlap import check_balance, check_entry_weights, check_overlap
from skcr._checks.penalty import check_arms_free, check_shrinkage
from skcr._checks.preparation import check_imputed, check_shrunk, check_terms_chosen
from skcr._checks.proportionality import check_proportionality, check_shared_slopes
from skcr._checks.rates import (
    check_df_supported,
    check_excess,
    check_only_visit,
    check_rate_knots,
    check_rates_settled,
    check_unrounded,
)
from skcr._checks.recalibration import (
    check_last_knot,
    check_model_fixed,
    check_one_slope,
    check_risks_movable,
    check_same_start,
    check_slope_defined,
    check_slope_not_maximised,
    check_slope_positive,
)
from skcr._checks.replicates import (
    check_copies_together,
    check_directions,
    check_replicates,
    check_risks_move,
    check_scores_drawn,
    check_terms_present,
    count_failures,
    note_times,
    noting_times,
    review_replicates,
)
from skcr._checks.samples import review_sample
from skcr._checks.scores import check_pairs, check_pieces_agree, check_risks_vary
from skcr._checks.selection import check_ranking, check_search
from skcr._checks.sharing import check_thinned, check_withheld
from skcr._checks.states import (
    check_hidden,
    check_ill_followed,
    check_nodes,
    check_noticed,
    check_onset,
    check_onset_followed,
    check_state_limits,
    count_cases,
)
from skcr._checks.terms import check_distinct_terms, check_rank, check_variances, review_sandwich
from skcr._checks.ties import check_ties
from skcr._checks.visits import (
    check_cases_ordered,
    check_dated,
    check_knots,
    check_masses,
    check_steps_resampled,
    check_visits,
    check_visits_unrelated,
)
from skcr._checks.windows import check_event_free, check_spans_entered, check_spans_known
