"""What must hold for every model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastlogit as fl
from fastlogit._base.model import specification_of
from fastlogit._base.predicting import predict as predict_at
from fastlogit._base.specification import NewData
from fastlogit._util.errors import caught_warnings
from tests import zoo
from tests.checks import close, numerical_jacobian
from tests.zoo import about, flat

every_model = pytest.mark.parametrize("build", zoo.MODELS.values(), ids=zoo.MODELS)
every_likelihood = pytest.mark.parametrize("build", zoo.LIKELIHOODS.values(), ids=zoo.LIKELIHOODS)
METHODS = ("wald", "lr", "score", "lm", "c_alpha", "distance")
MOMENT_RESULTS = (fl.IVResults, fl.SURResults, fl.SURLogitResults)


def offered_methods(fit):
    if isinstance(fit, fl.IVLIMLResults):
        return ["wald"]
    if isinstance(fit, fl.DiscriminantResults):
        return ["wald", "distance"]
    return [m for m in METHODS if m != "lr" or not isinstance(fit, MOMENT_RESULTS)]


def statistics(fit, column="b"):
    """Return every statistic for a hypothesis near the estimate, and the finite ones for zero."""
    matrix = about(fit, column)
    near = (matrix, 0.9 * matrix @ flat(fit.params))
    found = {("near", m): fit.test(near, m).statistic for m in offered_methods(fit)}
    for method in offered_methods(fit):
        # Far from the estimate some likelihoods have no restricted maximum.
        statistic = fit.test(matrix, method).statistic
        if method == "wald" or not np.isnan(statistic):
            found["zero", method] = statistic
    assert all(0 < statistic < np.inf for statistic in found.values()), found
    return found


def same_statistics(found, expected):
    assert found.keys() == expected.keys()
    close(list(found.values()), list(expected.values()))


def same_estimates(found, expected, rtol=1e-7):
    close(flat(found.params), flat(expected.params), rtol, rtol * flat(expected.bse).min())
    close(flat(found.bse), flat(expected.bse), rtol)


@every_model
@settings(max_examples=3)
@given(st.integers(0, 20), st.integers(-9, 9), st.integers(-9, 9), st.floats(-1e3, 1e3))
def test_statistics_ignore_units_and_order(build, seed, a_power, b_power, shift):
    data = zoo.frame(seed=seed)
    changed = data.sample(frac=1, random_state=seed)
    changed = changed.assign(a=(changed.a + shift) * 10.0**a_power, b=changed.b * -(10.0**b_power))
    with caught_warnings():
        fit, other = build(data).fit(), build(changed, "b + a").fit()
    assert fit.converged
    assert other.converged
    same_statistics(statistics(other), statistics(fit))


@pytest.mark.parametrize("name", zoo.WITH_UNITS)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_statistics_ignore_the_outcomes_units(name, unit):
    def fit(unit):
        data = zoo.frame()
        data[zoo.COLUMNS_WITH_UNITS] *= unit
        if name == "tobit":
            model = fl.Tobit.from_formula("seen ~ a + b", data, lower=-0.5 * unit, upper=2 * unit)
        elif name == "truncated":
            model = fl.TruncatedRegression.from_formula("latent ~ a + b", data, lower="floor")
        else:
            model = zoo.MODELS[name](data)
        results = model.fit(cov_type="HC0")
        return [results.test(about(results, "b"), m).statistic for m in ("wald", "score", "lm")]

    close(fit(unit), fit(1.0))


@every_model
def test_statistics_ignore_the_coding_of_labels(build):
    data = zoo.frame()
    coded = data.assign(yes=data.yes.map({0: "no", 1: "yes"}), also=data.also + 1)
    coded["grade"] = pd.Categorical.from_codes(data.grade + 1, ["low", "mid", "high"], ordered=True)
    same_estimates(build(coded).fit(), build(data).fit())


@every_model
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
def test_integer_weights_equal_repeated_rows(build, cov_type):
    data = zoo.frame()
    options = {
        "cov_type": cov_type,
        "cov_kwds": {"groups": "firm"} if cov_type == "cluster" else None,
    }
    weighted = build(data, freq_weights="w").fit(**options)
    repeated = build(data.loc[data.index.repeat(data.w)]).fit(**options)
    same_estimates(weighted, repeated)
    same_statistics(statistics(weighted), statistics(repeated))
    close(weighted.marginal_effects(), repeated.marginal_effects(), atol=1e-12)
    if not isinstance(weighted, MOMENT_RESULTS):
        close(weighted.llf, repeated.llf)


@every_model
def test_sampling_weights_have_no_scale(build):
    data = zoo.frame()
    fit = build(data, sample_weights="w").fit()
    same_estimates(build(data, sample_weights=data.w * 1e5).fit(), fit)
    assert fit.cov_type != "nonrobust"


@every_likelihood
def test_derivatives_equal_numerical_ones(build):
    model = build(zoo.frame(), freq_weights="w")
    point = flat(model.fit().params) * 0.8 + 0.02
    close(model.score(point), numerical_jacobian(model.loglike, point), 1e-7, 1e-7)
    close(model.hessian(point), numerical_jacobian(model.score, point), 1e-7, 1e-7)
    close(model.score_obs(point), numerical_jacobian(model.loglikeobs, point), 1e-7, 1e-8)


@every_likelihood
def test_effects_and_predictions_by_the_delta_method(build):
    data = zoo.frame(200)
    with caught_warnings():
        fit = build(data, "a + I(a**2) + b").fit(cov_type="HC0")
    spec = specification_of(fit.model)
    params = flat(fit.params)
    cov = fit.cov_params().to_numpy()

    def predict(params, step=0.0):
        rows = NewData(data.assign(a=data.a + step), {}, transform=True)
        return np.reshape(predict_at(spec, spec.coordinates.working(params), rows), (200, -1))

    def effect(params):
        return np.mean(predict(params, 1e-4) - predict(params, -1e-4), axis=0) / 2e-4

    assert fit.converged
    found = fit.marginal_effects()
    found = found.xs("a", level=1) if found.index.nlevels > 1 else found.loc[["a"]]
    slopes = numerical_jacobian(effect, params, 1e-3)
    close(found.effect, effect(params), atol=1e-8)
    close(found.std_err, np.sqrt(np.diag(slopes @ cov @ slopes.T)), 1e-5)
    slopes, prediction = numerical_jacobian(predict, params), fit.get_prediction()
    errors = np.sqrt(np.einsum("ija,ab,ijb->ij", slopes, cov, slopes))
    close(prediction.se.reshape(200, -1), errors)
    assert (np.diff(np.insert(prediction.conf_int(), 1, prediction.predicted, -1)) > 0).all()


@every_likelihood
def test_leverage_and_information_variants(build):
    model = build(zoo.frame(20_000))
    fit = model.fit(information="observed")
    close(flat(model.fit(information="expected").bse), flat(fit.bse), 0.05)
    small = build(zoo.frame()).fit(information="expected")
    errors = np.array(
        [flat(small.get_robustcov_results(kind).bse) for kind in ("HC0", "HC2", "HC3")]
    )
    close(errors[1] - errors[0], (errors[2] - errors[0]) / 2, 0.1)
    assert (errors[2] > errors[0]).all()


@every_model
def test_robust_errors_bootstrap_and_summary(build):
    fit = build(zoo.frame(1500, seed=3)).fit(cov_type="HC0")
    with caught_warnings():
        close(flat(fit.bootstrap(200, seed=0).bse)[:3], flat(fit.bse)[:3], 0.2)
    close(flat(fit.get_robustcov_results("HAC", maxlags=2).bse), flat(fit.bse), 0.15)
    for text in (str(fit.summary()), fit.summary().as_html(), fit.summary().as_latex()):
        assert "1,500" in text


@every_model
def test_missing_rows_polars_and_untouched_data(build):
    data = zoo.frame().astype({"a": "Float64", "w": "Int64"})
    data.loc[[3, 7], "a"] = pd.NA
    before = data.copy(deep=True)
    fit = build(data, "a + b + g", freq_weights="w").fit()
    same_estimates(fit, build(data.dropna(), "a + b + g", freq_weights="w").fit())
    same_estimates(fit, build(pl.from_pandas(data), "a + b + g", freq_weights="w").fit())
    assert "Dropped (missing)" in str(fit.summary())
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(fl.DataError, match="'a'"):
        build(data, missing="raise")


@every_model
def test_new_rows_reuse_the_fitted_transforms(build):
    data = zoo.frame()
    fit = build(data, "center(a) + bs(b, df=3) + g").fit()
    close(fit.predict(data.iloc[[5]]), fit.predict().iloc[[5]], 1e-10)
    with pytest.raises(fl.DataError, match="'east'"):
        fit.predict(data.assign(g="east"))


@every_model
def test_collinear_and_ill_conditioned_columns(build):
    data = zoo.frame().assign(
        both=lambda f: f.a + f.b, year=lambda f: 2000 + 4 * f.a, pay=lambda f: 1e6 + 1e3 * f.b
    )
    with pytest.raises(fl.CollinearityError, match=r"'both'.*'a' and 'b'"):
        build(data, "a + b + both")
    dropped, plain = build(data, "a + b + both", collinear="drop").fit(), build(data).fit()
    same_estimates(dropped, plain)
    assert dropped.df_resid == plain.df_resid
    raw, tame = build(data, "year + I(year**2) + pay").fit(), build(data, "a + I(a**2) + b").fit()
    close(raw.predict(), tame.predict(), 1e-7, 1e-8)
    same_statistics(statistics(raw, "pay"), statistics(tame))


@every_model
@pytest.mark.parametrize(
    ("change", "keywords", "error", "message"),
    [
        (lambda f: f[:0], {}, fl.DataError, "no rows"),
        (lambda f: f[f.yes == f.also].groupby("yes").head(1), {}, fl.DataError, "more columns"),
        (
            lambda f: f.assign(a=np.where(f.index == 4, np.inf, f.a)),
            {},
            fl.DataError,
            "infinite.*'a'",
        ),
        (lambda f: f.assign(a=pd.Timestamp("2020")), {}, fl.DataError, "a holds"),
        (lambda f: f.assign(w=-f.w), {"freq_weights": "w"}, fl.DataError, "negative"),
        (lambda f: f, {"freq_weights": np.ones(9)}, fl.DataError, "lengths differ"),
        (lambda f: f, {"freq_weights": pd.Series(1, range(1, 401))}, fl.DataError, "indexes"),
        (lambda f: f, {"freq_weight": 1}, TypeError, "'freq_weights'"),
    ],
)
def test_bad_input_is_named(build, change, keywords, error, message):
    with pytest.raises(error, match=message):
        build(change(zoo.frame()), **keywords)


@every_model
def test_a_misspelt_keyword_of_fit(build):
    with pytest.raises(TypeError, match="covtype"):
        build(zoo.frame()).fit(covtype="HC1")


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in zoo.LIKELIHOODS
        if n not in ("ols", "wls", "truncated", "glm_gamma", "glm_gaussian", "glm_inverse_gaussian")
    ],
)
def test_separation_names_its_column(name):
    data = zoo.frame().assign(d=lambda f: 1 * (f.index < 30))
    data.loc[:29, list(zoo.LOWEST_OUTCOMES)] = list(zoo.LOWEST_OUTCOMES.values())
    with pytest.warns(fl.SeparationWarning, match="separation: 'd' predicts"):
        fit = zoo.MODELS[name](data, "a + d + b").fit()
    assert not fit.converged
    assert "separation" in str(fit.summary())
    assert np.isfinite(flat(fit.bse)[about(fit, "a").any(axis=0)]).all()


@every_likelihood
def test_large_samples_are_the_same_on_any_threads(build, threads):
    data, fits = zoo.frame(150_000), []
    for count in (1, 2):
        threads(count)
        fits.append(build(data).fit())
    np.testing.assert_array_equal(fits[0].cov_params(), fits[1].cov_params())
    same_estimates(fits[0], fits[0].model.fit(start_params=fits[0].params), 1e-8)


@every_likelihood
@pytest.mark.parametrize(("rows", "columns"), [(127, 2), (128, 3), (129, 4), (143, 5), (257, 12)])
def test_shapes_at_the_edges_of_blocks_and_tiles(build, rows, columns):
    noise = np.random.default_rng(0).normal(size=(columns - 1, rows))
    data = zoo.frame(rows).assign(**{f"x{j}": x for j, x in enumerate(noise)})
    right = " + ".join(f"x{j}" for j in range(columns - 1))
    whole, *halves = (build(part, right) for part in (data, data[::2], data[1::2]))
    spec = specification_of(whole)
    point = spec.coordinates.public(spec.start() + 0.01)
    for figure in ("loglike", "score", "hessian"):
        close(
            getattr(whole, figure)(point),
            sum(getattr(h, figure)(point) for h in halves),
            1e-7,
            1e-7,
        )


@every_model
def test_names_stay_text(build):
    data = (
        zoo.frame().rename(columns={"a": "<b>", "b": "a_b & c%"}).assign(größe=lambda f: f.other**2)
    )
    summary = build(data, "`<b>` + `a_b & c%` + größe").fit().summary()
    assert "&lt;b&gt;" in summary.as_html()
    assert "<b>" not in summary.as_html()
    assert all(text in summary.as_latex() for text in (r"a\_b \& c\%", "größe"))


@every_model
def test_an_id_as_a_category_is_refused_at_once(build):
    with pytest.raises(fl.DataError, match=r"Is it an id.*should be absorbed"):
        build(zoo.frame(16000).assign(id=range(16000)), "C(id)")


@every_model
def test_fits_on_python_threads_share_no_state(build):
    frames = [zoo.frame(1000, seed=seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda data: flat(build(data).fit().bse), frames))
    np.testing.assert_array_equal(found, [flat(build(data).fit().bse) for data in frames])
