"""The peers' tests that fail only with the backend on, each with its reason."""

STOPS_SHORT = "It compares with a fit that stopped short of the optimum, which ours reaches."

DIFFERENCES = {
    "statsmodels": {
        # R's clm finds our cut points, 6e-4 from the stored ones.
        "test_ordinal_model.py::TestLogitModel::test_(basic|postestimation)": STOPS_SHORT,
        "test_ordinal_model.py::TestLogitModelFormula::test_setup": STOPS_SHORT,
        # The fit with collinear columns is the peer's, by BFGS.
        "TestGenericLogit::test_zero_collinear": STOPS_SHORT,
        "test_poisson_newton": "It expects Newton's method to fail, and ours converges.",
    },
    "linearmodels": {},
    "sklearn": {
        r"test_logistic_cv_multinomial_score\[neg_log_loss": STOPS_SHORT,
        r"test_logistic_regression_callback_fitted_estimator\[True": STOPS_SHORT,
    },
}
