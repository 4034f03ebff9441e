"""linearmodels and scikit-learn give the same figures with the backend as without it."""

import warnings

import numpy as np
import pytest
from linearmodels import iv
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from .scripts import frame, off_and_on, reasons, slopes

FORMULA = "linear ~ 1 + a + b + [e ~ z1 + z2]"
COVARIANCES = {
    "unadjusted": {},
    "robust": {},
    "kernel": {"bandwidth": 4, "kernel": "parzen"},
    "clustered": {"clusters": frame().firm},
}


def fit_iv(name, kind):
    weighting = {} if name == "IV2SLS" else {"weight_type": kind, **COVARIANCES[kind]}
    model = getattr(iv, name).from_formula(FORMULA, frame(), weights=frame()["size"], **weighting)
    return model.fit(cov_type=kind, **COVARIANCES[kind])


@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize("name", ["IV2SLS", "IVGMM", "IVGMMCUE"])
def test_instrumental_variables_agree(name, kind):
    theirs, ours, report = off_and_on(lambda: fit_iv(name, kind))
    # With weights, the peer's unadjusted CUE centres the weighted residuals, and ours does not.
    assert not reasons(report) or (name, kind) == ("IVGMMCUE", "unadjusted")
    assert f"{name}.fit" in set(report.call)
    tolerance = 1e-3 if name == "IVGMMCUE" else 1e-9  # at which the peer's search stops
    assert_allclose((ours.params - theirs.params) / theirs.std_errors, 0, atol=tolerance)
    assert_allclose(ours.cov, theirs.cov, rtol=tolerance, atol=1e-12)
    assert ours.resids.index.equals(theirs.resids.index)
    if name == "IVGMMCUE":
        assert ours.j_stat.stat <= theirs.j_stat.stat + 1e-10


def test_compare_gives_the_same_table():
    def table():
        return str(iv.compare({name: fit_iv(name, "robust") for name in ("IV2SLS", "IVGMM")}))

    theirs, ours, _ = off_and_on(table)
    assert ours == theirs


@pytest.mark.parametrize("outcome", ["yes", "kind"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"C": np.inf}, {"C": 0.01, "fit_intercept": False}, {"class_weight": "balanced"}],
    ids=str,
)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_logistic_regression_agrees(outcome, settings, convert):
    def script():
        model = LogisticRegression(solver="newton-cholesky", tol=1e-12, **settings)
        return model.fit(convert(slopes()), frame()[outcome], frame()["size"])

    theirs, ours, report = off_and_on(script)
    assert report.to_numpy().tolist() == [["LogisticRegression.fit", True, "", 1]]
    assert vars(ours).keys() == vars(theirs).keys()
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-8)


@pytest.mark.parametrize(
    ("reason", "settings"),
    [
        ("the penalty is l1", {"l1_ratio": 1, "solver": "saga"}),
        ("the solver liblinear penalises the intercept", {"solver": "liblinear"}),
        ("it allows fewer than 10 iterations", {"max_iter": 2}),
    ],
)
def test_other_classifiers_are_left_to_the_peer(reason, settings):
    def script():
        with warnings.catch_warnings(action="ignore"):
            return LogisticRegression(random_state=0, **settings).fit(slopes(), frame().yes)

    theirs, ours, report = off_and_on(script)
    assert reasons(report) == {reason}
    assert np.array_equal(ours.coef_, theirs.coef_)
