"""How much each warning matters. docs/warnings.md says when each is raised."""

from typing import Literal

Severity = Literal["serious", "caution", "note"]

CODES: dict[Severity, tuple[str, ...]] = {
    # The model may answer another question than the one that was asked, or none.
    "serious": (
        *("perfect_predictor", "suspected_leak", "competing_events", "interval_rows", "event_may_be_censoring"),
        *("no_better_than_chance", "separation", "not_converged"),
    ),
    # Something to check before relying on a number. So is any code that is not listed here.
    "caution": (
        *("classes_pooled", "possible_missing_code", "extreme_values", "duplicate_rows", "named_feature_dropped"),
        *("miscalibrated", "pooled_score_biased", "nested_skipped", "resamples_not_converged", "collinear_features"),
        *("grid_edge", "no_features_selected", "repeated_identifiers", "few_events", "small_holdout"),
        *("optimism_underestimated", "holdout_filled", "holdout_varies_by_visit", "unpenalized_dropped"),
        *("imputed_once", "dependent_rows", "preparation_not_resampled", "few_outcome_values", "missing_outcome"),
        *("skipped_description_rows", "skipped_legend_rows", "skipped_statistic_rows", "skipped_annotations"),
        *("term_dropped", "empty_combination"),
        *("doubtful_rows", "partly_labelled", "gaps_in_identifier", "possible_codes"),
        *("batch_confounded", "batch_unadjusted"),
        *("negative_durations", "unmatched_columns", "shared_ids", "missing_codes_differ", "feature_tables_differ"),
        *("unweighted", "reweighted", "training_data"),
        *("ids_spelled_otherwise", "other_outcome"),
        *("incomplete_bundle", "value_passed_over", "several_foci", "inactive_record"),
        *("non_proportional_hazards", "horizon_not_reached"),
        *("report_partial", "report_unverified", "report_preliminary"),
        *("measurement_split", "measurement_unusable", "skipped_reports"),
        *("outcomes_missing", "missing_date", "no_cusum"),
        *("parent_saw_dataset", "prevalence_not_inherited", "strata_dropped", "coefficients_kept"),
        *("closed_test_unreliable", "slope_reversed"),
    ),
    # What Pathwise did as a matter of course, or as it was told.
    "note": (
        *("columns_left_out", "other_classes", "other_visits", "empty_rows", "missing_subgroup", "zero_weight"),
        *("late_entry", "periods_joined", "inputs_held", "knots_merged"),
        *("diagnostics_columns", "codes_as_levels", "levels_merged", "row_names", "feature_table_made", "merged_cells"),
        *("not_stored", "small_groups_withheld", "stability_not_stored"),
        "depends_on_coding",
        *("as_of", "read_as_absent", "patient_not_sent"),
        "default_horizon",
        *("outcomes_waiting", "repeats_left_out", "ties_shuffled", "small_counts_withheld"),
    ),
}
SEVERITIES = {code: severity for severity, codes in CODES.items() for code in codes}


def severity_of(code: str) -> Severity:
    return SEVERITIES.get(code, "caution")
