"""LIML against linearmodels, and the tests for weak instruments against ivmodels."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import iv
from numpy.testing import assert_allclose
from scipy import integrate, stats

import fastlogit as fl
from fastlogit._inference.distributions import conditional_lr_tail
from tests import datasets, panels

METHODS = ["anderson_rubin", "kleibergen", "clr"]
ONE = "y ~ 1 + x + [e ~ z0 + z1 + z2 + z3]"
TWO = "y ~ 1 + x + [e + f ~ z0 + z1 + z2 + z3]"
WAGES = "lwage ~ 1 + exper + expersq + [educ ~ motheduc + fatheduc + huseduc]"


@pytest.fixture
def theirs():
    return pytest.importorskip("ivmodels.tests")


def frame(strength=0.15, seed=0, rows=300):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(rows, 4))
    x, u, v, w = rng.normal(size=(4, rows))
    u *= 0.5 + np.abs(z[:, 0])
    e = strength * z.sum(axis=1) + 0.6 * u + v + x
    f = z[:, 1] - z[:, 2] + w + 0.3 * u
    data = pd.DataFrame(z * [1, 100, 1, 0.01] + 3, columns=[f"z{j}" for j in range(4)])
    return data.assign(x=x, e=e, f=50 * f, y=10 + x + e + u, firm=np.arange(rows) // 6)


def fit(formula=ONE, data=None, cov_type="unadjusted", **config):
    model = fl.IV2SLS.from_formula(formula, frame() if data is None else data)
    return model.fit(cov_type=cov_type, **config)


def arrays(data, *tested, **more):
    given = {"Z": [f"z{j}" for j in range(4)], "X": list(tested), "y": "y", "C": ["x"], **more}
    return {name: data[columns].to_numpy() for name, columns in given.items()}


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "clustered", "kernel"])
@pytest.mark.parametrize("choice", [{}, {"fuller": 1}, {"kappa": 0.5}], ids=str)
def test_liml_equals_linearmodels(choice, cov_type, debiased):
    data = datasets.load("mroz").dropna(subset="lwage")
    config = {"clustered": {"clusters": data.age}, "kernel": {"bandwidth": 3}}.get(cov_type, {})
    ours, expected = (
        package.IVLIML.from_formula(WAGES, data, weights=data.hushrs, **choice).fit(
            cov_type=cov_type, debiased=debiased, **config
        )
        for package in (fl, iv)
    )
    for name in ("params", "cov", "pvalues", "kappa", "rsquared"):
        assert_allclose(getattr(ours, name), getattr(expected, name), rtol=1e-7, err_msg=name)
    for name in ("anderson_rubin", "basmann_f"):
        assert_allclose(getattr(ours, name).pval, getattr(expected, name).pval, rtol=1e-7)


def test_liml_absorbs_effects_and_is_saved(tmp_path):
    data = panels.frame()
    formula = "latent ~ 1 + a + [e ~ z1 + z2 + b]"
    fl.IVLIML.from_formula(formula + " | year", data, fuller=4).fit().save(tmp_path / "fit")
    ours = fl.load(tmp_path / "fit")
    dummies = fl.IVLIML.from_formula(formula + " + C(year)", data, fuller=4).fit()
    assert_allclose(ours.kappa, dummies.kappa)
    assert_allclose(ours.bse, dummies.bse[["a", "e"]])


@pytest.mark.parametrize("values", [{"e": 1}, {"e": -30}, {"e": 0.5, "f": 0.001}], ids=str)
def test_homoskedastic_tests_equal_ivmodels(theirs, values):
    results = fit(ONE if len(values) == 1 else TWO)
    null = ", ".join(f"{name} = {value}" for name, value in values.items())
    given = arrays(frame(), *values) | {"beta": np.array([*values.values()], float)}
    statistic, pvalue = theirs.anderson_rubin_test(**given)
    expected = [
        (4 * statistic, pvalue),
        theirs.lagrange_multiplier_test(**given),
        theirs.conditional_likelihood_ratio_test(
            **given, critical_values="moreira2003conditional", tol=1e-11
        ),
    ]
    found = [results.test(null, method) for method in METHODS]
    assert_allclose([(each.statistic, each.pvalue) for each in found], expected, 1e-6, 1e-10)


def test_a_free_endogenous_coefficient(theirs):
    results = fit(TWO)
    given = arrays(frame(), "e", W=["f"])
    _, pvalue = theirs.anderson_rubin_test(**given, beta=np.ones(1))
    assert_allclose(results.test("e = 1", "anderson_rubin").pvalue, pvalue)
    expected = np.ravel(theirs.inverse_anderson_rubin_test(**given)._boundary())
    assert_allclose(results.confidence_set("e", "anderson_rubin")[0], sorted(expected))
    assert "free" in results.test("e = 1", "kleibergen").reason
    assert "free" in fit(TWO, cov_type="robust").test("e = 1", "anderson_rubin").reason
    assert "only linear" in results.test("x = 1", "clr").reason
    with pytest.raises(ValueError, match="only linear restrictions on endogenous"):
        results.confidence_set("x", "anderson_rubin")


@pytest.mark.parametrize("cov_type", ["robust", "clustered", "kernel"])
def test_robust_tests_follow_their_formulas(cov_type):
    data = frame()
    config = {"clustered": {"clusters": "firm"}, "kernel": {"bandwidth": 3}}.get(cov_type, {})
    results = fit(cov_type=cov_type, **config)
    gaps = np.abs(np.subtract.outer(data.index, data.index))
    pairs = {
        "robust": gaps == 0,
        "clustered": np.equal.outer(*[data.firm.to_numpy()] * 2),
        "kernel": np.maximum(1 - gaps / 4, 0),
    }[cov_type]
    net = data.apply(lambda column: fl.OLS(column, fl.add_constant(data.x)).fit().resid)
    z = net.filter(like="z").to_numpy()
    moments = z * (net.y - 0.4 * net.e).to_numpy()[:, None]
    slopes = z * net[["e"]].to_numpy()
    g = moments.sum(axis=0)
    weight = np.linalg.inv(moments.T @ pairs @ moments)
    cross = slopes.T @ pairs @ moments
    d = slopes.sum(axis=0) - cross @ weight @ g
    s = g @ weight @ g
    k = (d @ weight @ g) ** 2 / (d @ weight @ d)
    r = d @ np.linalg.solve(slopes.T @ pairs @ slopes - cross @ weight @ cross.T, d)
    clr = (s - r + math.sqrt((s + r) ** 2 - 4 * (s - k) * r)) / 2
    assert_allclose([results.test("e = 0.4", each).statistic for each in METHODS], [s, k, clr])


@pytest.mark.parametrize("moments", [2, 5, 40, 300])
@pytest.mark.parametrize(("z", "r"), [(1e-3, 1e4), (4, 0.1), (4, 50), (9, 1e6), (60, 300)])
def test_the_conditional_p_value(z, r, moments):
    def integrand(root):  # of the tested part, which is chi-square with one degree of freedom
        return 2 * stats.norm.pdf(root) * stats.chi2.sf((z - root**2) * (z + r) / z, moments - 1)

    near = math.sqrt(z) * np.sqrt(1 - np.logspace(-9, -0.1, 12))
    inside = integrate.quad(integrand, 0, math.sqrt(z), points=near, epsabs=1e-13, limit=200)[0]
    found = conditional_lr_tail(np.array([z]), np.array([r]), moments, 1)
    assert_allclose(found, inside + stats.chi2.sf(z, 1), atol=1e-8)


@given(st.integers(0, 10**6), st.sampled_from([0, 0.05, 0.1, 1]), st.sampled_from(METHODS))
def test_a_set_holds_exactly_what_its_test_accepts(seed, strength, method):
    results = fit(data=frame(strength, seed), cov_type=["robust", "unadjusted"][seed % 2])
    pieces = results.confidence_set("e", method)
    for limit in filter(math.isfinite, np.ravel(pieces)):
        assert_allclose(results.test(([0, 0, 1], limit), method).pvalue, 0.05, rtol=1e-5)
    for value in 1 + np.random.default_rng(seed).standard_cauchy(15):
        is_inside = any(low <= value <= high for low, high in pieces)
        assert is_inside == (results.test(([0, 0, 1], value), method).pvalue > 0.05)


def test_k_finds_its_narrow_second_piece(theirs):
    results = fit(data=frame(1))
    far, near = sorted(
        results.confidence_set("e", "kleibergen"), key=lambda piece: -abs(piece[0] - 1)
    )
    given = arrays(frame(1), "e")
    assert np.ptp(far) < abs(far[0] - 1) / 10
    for limit in (*far, *near):
        _, pvalue = theirs.lagrange_multiplier_test(**given, beta=np.array([limit]))
        assert_allclose(pvalue, 0.05, rtol=1e-6)


def test_conf_int_says_when_the_set_is_no_interval():
    sets = {seed: fit(data=frame(0, seed)) for seed in range(20)}
    split = next(r for r in sets.values() if len(r.confidence_set("e", "anderson_rubin")) == 2)
    with pytest.warns(fl.InferenceWarning, match="no interval"):
        assert split.conf_int(method="anderson_rubin").to_numpy().tolist() == [[-np.inf, np.inf]]
    assert "anderson_rubin" in str(split.summary)
    assert "anderson_rubin" in str(split.first_stage)
    invalid = fit(data=frame(1).eval("y = y + z0"))
    assert invalid.confidence_set("e", "anderson_rubin") == []
    with pytest.warns(fl.InferenceWarning, match="empty"):
        assert invalid.conf_int(method="anderson_rubin").isna().all(axis=None)


@pytest.mark.parametrize("method", ["clr", "wald", "distance"])
def test_the_plot_crosses_alpha_at_the_limits(method):
    from matplotlib.figure import Figure

    found = fit(data=frame(0.3)).confidence_set("e", method, 0.1)
    curve = found.plot(Figure().subplots()).lines[0]
    assert_allclose(np.interp(found[0], *curve.get_data()), 0.1, rtol=1e-5)


def test_the_effective_f():
    data = frame()
    first = fl.ols("e ~ x + z0 + z1 + z2 + z3", data).fit(cov_type="HC1")
    z = np.column_stack([fl.ols(f"z{j} ~ x", data).fit().resid for j in range(4)])
    pi, cov = first.params.to_numpy()[2:], first.cov_params().to_numpy()[2:, 2:]
    expected = pi @ z.T @ z @ pi / np.trace(cov @ z.T @ z)
    assert_allclose(fit(cov_type="robust").first_stage.effective_f, expected)
    assert_allclose(fit().first_stage.effective_f, fit().first_stage.partial_f)


def test_stock_and_wrights_s():
    data = frame(0.3)
    z = fl.add_constant(data.filter(like="z").to_numpy())
    columns = np.column_stack([data.y - data.x, data.e, z])

    def moments(b, rows):
        return rows[:, 2:] * (rows[:, 0] - b[0] - b[1] * rows[:, 1])[:, None]

    results = fl.GMM(moments, columns, [10.0, 1.0]).fit()
    g = moments([10, 1], columns)
    whole = results.test((np.eye(2), [10, 1]), "anderson_rubin")
    assert whole.df == 5
    assert_allclose(whole.statistic, g.sum(0) @ np.linalg.solve(g.T @ g, g.sum(0)))
    part = results.test(([0, 1], 1), "anderson_rubin")
    assert part.df == 4
    assert part.statistic < whole.statistic
    ((low, high),) = results.confidence_set(1, "anderson_rubin")
    assert_allclose(
        [results.test(([0, 1], at), "anderson_rubin").pvalue for at in (low, high)], 0.05, 1e-5
    )


def test_too_few_clusters_make_a_test_invalid():
    with pytest.warns(fl.InferenceWarning):
        results = fit(cov_type="clustered", clusters=np.arange(300) % 4)
    assert "more than 4 clusters" in results.test("e = 1", "anderson_rubin").reason
    assert not fl.logit("I(y > 10) ~ x", frame()).fit().test("x = 0", "clr").valid
