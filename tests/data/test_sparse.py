"""SciPy sparse matrices as regressors."""

from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import LogisticRegression as Reference
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import fastlogit as fl
from fastlogit.sklearn import LinearDiscriminantAnalysis, LogisticRegression
from tests import factors
from tests.checks import close, same_fit

FORMATS = ["csr", "csc", "coo", "bsr", "lil", "dok"]


def problem(rows=3000, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.2)
    x[:, 0] = 1
    return 1.0 * (x @ rng.normal(0, 0.5, columns) + rng.logistic(size=rows) > 0), x


@given(
    st.sampled_from(FORMATS),
    st.sampled_from([np.float64, np.float32, np.int16]),
    st.sampled_from([fl.Logit, fl.OLS, fl.Poisson, fl.MNLogit]),
    st.sampled_from([sparse.csr_array, sparse.csr_matrix]),
    st.integers(2, 30),
)
def test_any_format_equals_its_dense_array(layout, dtype, model, kind, columns):
    y, x = problem(columns=columns, seed=columns)
    x = (4 * x).astype(dtype)
    matrix = kind(x).asformat(layout)
    with factors.as_if_large():
        found = model(y, matrix).fit(cov_type="HC1")
    expected = model(y, x).fit(cov_type="HC1")
    same_fit(found, expected, 1e-9)
    close(found.predict(matrix), expected.predict(x), 1e-9, 1e-12)
    close(found.get_prediction(matrix).se, expected.get_prediction(x).se, 1e-9)
    close(found.marginal_effects().iloc[:, :2], expected.marginal_effects().iloc[:, :2], 1e-8)


def test_unsorted_and_repeated_entries_are_added_up_and_left_as_they_are():
    y, x = problem()
    halves = sparse.csr_array(np.hstack([x[:, ::-1] / 4, 3 * x / 4]))
    columns = np.r_[11:-1:-1, 0:12][halves.indices]
    matrix = sparse.csr_array((halves.data, columns, halves.indptr), shape=x.shape)
    same_fit(fl.Logit(y, matrix).fit(), fl.Logit(y, x).fit(), 1e-9)
    found, expected = (LogisticRegression().fit(each, y).coef_ for each in (matrix, x))
    close(found, expected, 1e-8, 1e-12)
    np.testing.assert_array_equal(matrix.indices, columns)


def spoil(matrix, attribute, position, value):
    values = getattr(matrix, attribute)
    values[position] = value


def shorten(matrix, attribute):
    setattr(matrix, attribute, getattr(matrix, attribute)[:-5])


def widen(matrix):
    matrix.indices = matrix.indices.astype(np.int64)
    matrix.indices[7] += 2**32


@pytest.mark.parametrize(
    ("layout", "damage"),
    [
        *[
            (layout, damage)
            for layout in ("csr", "csc", "bsr")
            for damage in [
                lambda matrix: spoil(matrix, "indices", 7, 10**6),
                lambda matrix: spoil(matrix, "indices", 7, -1),
                lambda matrix: spoil(matrix, "indptr", 3, 10**8),
                lambda matrix: spoil(matrix, "indptr", -1, 10**8),
                lambda matrix: spoil(matrix, "indptr", 0, -4),
                lambda matrix: shorten(matrix, "data"),
                lambda matrix: shorten(matrix, "indptr"),
                widen,
            ]
        ],
        ("coo", lambda matrix: spoil(matrix, "row", 7, 10**6)),
        ("coo", lambda matrix: spoil(matrix, "col", 7, -3)),
        ("coo", lambda matrix: shorten(matrix, "data")),
        ("lil", lambda matrix: spoil(matrix, "rows", 7, [10**6])),
    ],
)
def test_a_malformed_matrix_is_refused(layout, damage):
    y, x = problem(300)
    matrix = sparse.csr_array(x).asformat(layout)
    damage(matrix)
    calls = [
        lambda: fl.Logit(y, matrix),
        lambda: fl.Logit(y, x).fit().predict(matrix),
        lambda: fl.add_constant(matrix),
        lambda: LogisticRegression().fit(matrix, y),
        lambda: LogisticRegression().fit(x, y).predict(matrix),
    ]
    for call in calls:
        with pytest.raises(fl.DataError, match="not a valid sparse matrix"):
            call()


def test_a_matrix_that_is_spoilt_after_it_was_read_does_no_harm():
    y, x = problem()
    matrix = sparse.csr_array(x)
    fit = fl.Logit(y, matrix).fit()
    matrix.indices[::3] = 10**9
    matrix.indptr[:] = 10**9
    assert np.isfinite(fit.predict()).all()


def test_missing_and_infinite_entries_are_named():
    y, x = problem()
    x[5, 3] = np.nan
    with pytest.raises(fl.DataError, match=r"missing values .* 'x3' \(row 5\)"):
        fl.Logit(y, sparse.csr_array(x))
    found, expected = (fl.Logit(y, each, missing="drop").fit() for each in (sparse.csr_array(x), x))
    same_fit(found, expected, 1e-9)
    x[5, 3] = np.inf
    with pytest.raises(fl.DataError, match=r"infinite values in 'x3'"):
        fl.Logit(y, sparse.csr_array(x))


def test_a_constant_is_added_once():
    _, x = problem(50)
    for given_columns in (x, x[:, 1:]):
        np.testing.assert_array_equal(fl.add_constant(sparse.csc_array(given_columns)).toarray(), x)


@pytest.mark.parametrize("outcome", ["yes", "grade"])
@pytest.mark.parametrize("way", [nullcontext, factors.as_if_large])
def test_the_default_one_hot_pipeline(outcome, way):
    data = factors.frame()
    x = data[["town", "year", "sex"]]
    tight = Reference(solver="newton-cholesky", tol=1e-12)
    with way():
        found = make_pipeline(OneHotEncoder(), LogisticRegression()).fit(x, data[outcome])
    expected = make_pipeline(OneHotEncoder(), tight).fit(x, data[outcome])
    close(found.predict_proba(x), expected.predict_proba(x), 1e-7)
    close(found[-1].coef_, expected[-1].coef_, 1e-6, 1e-8)


def test_a_one_hot_factor_may_pass_the_limit_on_columns():
    rng = np.random.default_rng(0)
    x = OneHotEncoder().fit_transform(rng.integers([4, 8000, 9], size=(40_000, 3)))
    y = 1 * (x @ rng.normal(size=x.shape[1]) + rng.logistic(size=40_000) > 0)
    fit = LogisticRegression(C=2).fit(x, y)
    residuals = y - fit.predict_proba(x)[:, 1]
    close(x.T @ residuals, fit.coef_[0] / 2, 1e-7, 1e-9)  # the first-order conditions


def test_a_constant_feature_without_an_intercept_is_penalised():
    y, x = problem()
    x[:, 1:] += 3
    tight = Reference(fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    close(LogisticRegression(fit_intercept=False).fit(x, y).coef_, tight.fit(x, y).coef_, 1e-6)


def test_discriminant_analysis_of_a_sparse_matrix():
    y, x = problem()
    matrix = sparse.csr_array(x[:, 1:])
    with factors.as_if_large():
        found = LinearDiscriminantAnalysis().fit(matrix, y)
    expected = LinearDiscriminantAnalysis().fit(x[:, 1:], y)
    close(found.decision_function(matrix), expected.decision_function(x[:, 1:]), 1e-9, 1e-12)
    close(abs(found.transform(matrix)), abs(expected.transform(x[:, 1:])), 1e-9, 1e-12)
