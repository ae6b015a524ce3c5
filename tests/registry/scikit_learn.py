"""The settings under which scikit-learn's own checks run, and those that are waived."""

import sklearn
from sklearn.linear_model import Ridge

SPECIAL_DEFAULTS = {
    "GroupFixedEffects": [
        {},
        {"errors": "auto", "n_init": 2},
        {"slopes": "group", "n_init": 2},
    ],
    "GroupFixedEffectsCV": [{"n_groups": (1, 2), "cv": 2}],
    "GroupEffectsRegressor": [{"regressor": Ridge()}],
    "LeastTrimmedSquares": [{"n_init": 2}],
    "DemeanedRegressor": [{"regressor": Ridge()}],
}

WEIGHTS_AS_COPIES = [
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
]
ROWS_ALONE = [
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
]

FITTING = [
    "check_all_zero_sample_weights_error",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimator_sparse_array",
    "check_estimator_sparse_matrix",
    "check_estimator_sparse_tag",
    "check_estimators_dtypes",
    "check_estimators_empty_data_messages",
    "check_estimators_fit_returns_self",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1feature",
    "check_fit2d_1sample",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_readonly_memmap_input",
    "check_regressor_data_not_an_array",
    "check_regressors_int",
    "check_regressors_no_decision_function",
    "check_regressors_train",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weight_equivalence_on_sparse_data",
    "check_sample_weights_list",
    "check_sample_weights_not_an_array",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_pandas_series",
    "check_sample_weights_shape",
    "check_supervised_y_2d",
]

# The reason, the checks, and the estimators.
WAIVERS = [
    (
        "the check fits an X of its own making, which lacks the treatment's columns",
        ["check_non_transformer_estimators_n_iter"],
        ["SwitchingRegression"],
    ),
    (
        "the check fits an X of its own making, which lacks the treatment's columns; "
        "test_keeps_scikit_learns_contract_on_its_own_data stands in",
        FITTING,
        [
            "DifferenceInDifferences",
            "Matching",
            "RegressionDiscontinuity",
            "SwitchingRegression",
            "TreatmentEffect",
        ],
    ),
    (
        "weights are inverse variances; a repeated row is another entity to group",
        WEIGHTS_AS_COPIES,
        [
            "GroupFixedEffects",
            "GroupFixedEffectsIV",
            "GroupFixedEffectsClassifier",
            "MixtureGroupEffects",
            "GroupEffectsRegressor",
        ],
    ),
    (
        "under Efron's rule, repeated rows are ties but a weight is not",
        WEIGHTS_AS_COPIES,
        ["CoxRegression"],
    ),
    (
        "without ids the rows are one series, so a row depends on its neighbours",
        ROWS_ALONE,
        [
            "ForwardDemeaner",
            "BackwardDemeaner",
            "FirstDifferencer",
            "Lagger",
        ],
    ),
]
if sklearn.__version__.startswith("1.6"):
    WAIVERS.append(
        (
            "this version's check gives its two fits different labels",
            WEIGHTS_AS_COPIES,
            ["FixedEffectsClassifier", "ConditionalLogit"],
        )
    )


def waived_by_scikit_learn(estimator):
    """Return the reason for each of scikit-learn's checks that cannot apply."""
    return {
        check: reason
        for reason, checks, names in WAIVERS
        for check in checks
        if type(estimator).__name__ in names
    }
