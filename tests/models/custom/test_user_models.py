import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize

import fastlogit as fl
from examples import box_cox, discount_factor
from fastlogit.families._density import read_family
from tests import datasets, zoo
from tests.checks import close
from tests.reference import from_r

R = from_r("gmm")
METHODS = {"twoStep": "two_step", "iterative": "iterated", "cue": "cue"}


def counts(b, x):
    return fl.add_constant(x[:, 1:]) * (x[:, 0] - np.exp(b[0] + x[:, 1:3] @ b[1:]))[:, None]


@fl.rowwise
def counts_by_row(b, row):
    error = row[0] - np.exp(b[0] + b[1] * row[1] + b[2] * row[2])
    return error, error * row[1], error * row[2], error * row[3], error * row[4]


def crime():
    return datasets.load("crime1")[["narr86", "pcnv", "qemp86", "black", "hispan"]].to_numpy(float)


def same(found, expected, rtol=1e-6):
    close(found.params, zoo.flat(expected.params), rtol)
    close(found.bse, zoo.flat(expected.bse), rtol)


@pytest.mark.parametrize("case", R)
def test_matches_r_gmm(case):
    method, kernel, center = case.split()
    weight = "robust" if kernel == "none" else fl.HAC(kernel, 4.5)
    fit, compiled = (
        fl.GMM(moments, crime(), np.zeros(3)).fit(METHODS[method], weight, center == "TRUE")
        for moments in (counts, counts_by_row)
    )
    close(fit.params, R[case]["params"], 0, 1e-5 * fit.bse.min())  # R's optimiser stops there
    close([*fit.bse, fit.j_stat.stat], [*R[case]["bse"], R[case]["j"]])
    same(compiled, fit, 1e-8)


def minus_logit(b, data):
    index = b["const"] + b["a"] * data.a + b["b"] * data.b
    return np.logaddexp(0, index) - data.yes * index  # refuses complex numbers


@fl.rowwise
def minus_logit_by_row(b, row):
    index = b[0] + b[1] * row.a + b[2] * row["b"]
    return math.log1p(math.exp(index)) - row.yes * index


@pytest.mark.parametrize("objective", [minus_logit, minus_logit_by_row])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster", "HAC"])
def test_logit_as_an_m_estimator(objective, cov_type):
    data, settings = zoo.frame(), {"cluster": {"groups": "firm"}, "HAC": {"maxlags": 3}}
    options = {"cov_type": cov_type, "cov_kwds": settings.get(cov_type)}
    fit = fl.MEstimator(objective, data, {"const": 0, "a": 0, "b": 0}).fit(**options)
    expected = fl.logit("yes ~ a + b", data).fit(**options)
    same(fit, expected)
    for method in ("wald", "lr", "score", "lm", "c_alpha"):
        close(*(each.test("a = -2 * b", method).stat for each in (fit, expected)), 1e-5)
    assert fit.test("a = -2 * b").invariant


def exponential(b, data):
    return np.exp(b[0] + b[1] * data.a + b[2] * data.b)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("count", "poisson"), ("size", "gamma"), ("size", "gaussian"), ("count", "negative_binomial")],
)
def test_pseudo_ml_matches_the_built_in_models(outcome, family):
    data = zoo.frame()
    model = fl.PseudoML(data[outcome], exponential, data, [0, 0, 0], family, freq_weights="w")
    kind = type(read_family(family))
    built_in = fl.glm(f"{outcome} ~ a + b", data, family=kind("log"), freq_weights="w")
    fit, expected = model.fit(), built_in.fit(cov_type="HC0", information="expected")
    same(fit, expected)
    close(fit.test("theta1 = 0.6").stat, expected.test("a = 0.6").stat)
    close(fit.predict(data[:4]), expected.predict(data[:4]))
    second = model.fit("qgpml")
    if family == "negative_binomial":
        expected = fl.glm(
            "count ~ a + b", data, family=kind(alpha=second.nuisance), freq_weights="w"
        ).fit()
    else:
        expected = built_in.fit(scale=second.nuisance)
    same(second, expected)
    close(second.test("theta1 = 0.6").stat, expected.test("a = 0.6", "lr").stat)


def test_binomial_and_given_variances():
    data = zoo.frame()
    fit = fl.PseudoML(
        data.yes, lambda b, d: 1 / (1 + 1 / exponential(b, d)), data, [0, 0, 0], "binomial"
    ).fit()
    same(fit, fl.logit("yes ~ a + b", data).fit(cov_type="HC0"))
    fit = fl.PseudoML(data.latent, lambda b, d: b[0] + b[1] * d.a, data, [0, 0]).fit(
        "qgpml", variance=lambda mean, d: 1 / d.w
    )
    same(fit, fl.glm("latent ~ a", data, var_weights="w").fit(scale=1))


def test_multivariate_qgpml_is_sur():
    data = zoo.frame()

    def means(b, d):
        return np.column_stack([b[0] + b[1] * d.a + b[2] * d.b, b[3] + b[4] * d.z1])

    model = fl.PseudoML(data[["latent", "other"]], means, data, np.zeros(5))
    same(model.fit("qgpml"), zoo.MODELS["sur"](data).fit(cov_type="unadjusted"))
    same(model.fit(cov_type="nonrobust"), zoo.MODELS["sur"](data).fit("ols", cov_type="unadjusted"))


def linear(b, data):
    z = fl.add_constant(data[["a", "b", "z1", "z2", "z3"]].to_numpy())
    return z * (data.latent + data.e - z[:, :3] @ b[:3] - b[3] * data.e).to_numpy()[:, None]


def test_linear_moments_match_the_iv_classes():
    data = zoo.frame()
    z = fl.add_constant(data[["a", "b", "z1", "z2", "z3"]].to_numpy())
    model, first = fl.GMM(linear, data, np.zeros(4)), np.linalg.inv(z.T @ z)
    same(model.fit("one_step", initial_weight=first), zoo.MODELS["2sls"](data).fit())
    assert not model.fit("one_step").j_stat.valid
    fit, expected = model.fit(initial_weight=first), zoo.MODELS["iv_gmm"](data).fit()
    close([*fit.params, fit.j_stat.stat], [*expected.params, expected.j_stat.stat])
    point = np.array([0.3, 0.6, -0.4, 1])
    for options in ({}, {"weight": first}):
        close(
            *(f.test(np.r_[[[0, 0, 0, 1]]] @ np.eye(4), "distance").stat for f in (fit, expected))
        )
        close(
            *(
                f.test(([[0, 0, 0, 1]], 1), restricted=point, **options).stat
                for f in (fit, expected)
            )
        )
    clustered = zoo.MODELS["iv_cue"](data, weight_type="clustered", clusters="firm", center=False)
    same(
        model.fit("cue", "cluster", groups="firm"),
        clustered.fit(cov_type="clustered", clusters="firm"),
    )


@pytest.mark.parametrize("moments", [None, box_cox.five_moments, box_cox.six_moments])
def test_box_cox_statistics_across_units(moments):
    data = box_cox.simulate()

    def check(fit):
        return fl.invariance_check(fit, "power = 1", ["x1", "x2"], (0.2, 10))

    if moments is None:
        found = check(fl.PseudoML(data["y"], box_cox.mean, data, box_cox.START).fit())
        assert found.spread[["lr", "score"]].max() < 1e-6
        assert len(found.plot().lines) == 6
        # The five moments are the pseudo-scores and a variance, so the distances are the same.
        same = fl.GMM(box_cox.five_moments, data, box_cox.START | {"variance": 1}).fit()
        close(*(each.statistics.distance["times 10"] for each in (found, check(same))), 1e-4)
    else:
        model = fl.GMM(moments, data, box_cox.START | {"variance": 1})
        found = check(model.fit("cue"))
        assert found.spread[["distance", "score"]].max() < 1e-6
        assert check(model.fit()).spread[["distance", "score"]].min() > 0.05
        assert [model.fit(m).test("power = 1").invariant for m in ("cue", "two_step")] == [
            True,
            False,
        ]
    assert found.statistics[["score", "distance"]].notna().all(axis=None)


@pytest.mark.parametrize("kernel", ["bartlett", "quadratic_spectral"])
def test_cue_j_ignores_the_normalisation(kernel):
    close(*(j.stat for j in discount_factor.j_tests("cue", kernel)), 1e-8)
    first, second = discount_factor.j_tests("two_step", kernel)
    assert abs(first.stat - second.stat) > 0.1


def test_reparameterising_and_rewording():
    data = zoo.frame()
    fit = fl.MEstimator(minus_logit, data, {"const": 0, "a": 0, "b": 0}).fit(cov_type="nonrobust")
    logs = (lambda b: [b[0], np.log(b[1]), b[2]], lambda b: [b[0], np.exp(b[1]), b[2]])
    spread = fl.invariance_check(fit, "a = -b", reparameterizations={"log a": logs}).spread
    assert spread[["wald", "lr", "distance"]].max() < 1e-6 < 1e-3 < spread["score"]
    built_in = fl.logit("yes ~ a + b", data).fit()
    assert fl.invariance_check(built_in, "b = 0", "b").spread.max() < 1e-7
    check = fl.invariance_check(built_in, "a = -b", rewordings={"ratio": "a / b = -1"})
    assert "Changed: 'wald'." in str(check)


def test_every_test_has_its_size():
    def experiment(rng):
        x = rng.uniform(-1, 1, (1500, 5))
        x[:, 0] = rng.poisson(np.exp(0.5 + 0.5 * x[:, 1]) * rng.gamma(5, 0.2, 1500))
        start, null = [0.5, 0.5, 0], "theta2 = 0"
        fits = {
            method: fl.GMM(counts_by_row, x, start).fit(method) for method in ("two_step", "cue")
        }
        model = fl.PseudoML(
            x[:, 0], lambda b, x: np.exp(b[0] + x[:, 1:3] @ b[1:]), x, start, "negative_binomial"
        )
        pvalues = {f"{name} J": fit.j_stat.pvalue for name, fit in fits.items()}
        fits |= {method: model.fit(method) for method in ("pml", "qgpml")}
        wanted = {
            "two_step": "wald score c_alpha distance",
            "cue": "distance",
            "pml": "score",
            "qgpml": "lr",
        }
        return pvalues | {
            f"{n} {m}": fits[n].test(null, m).pvalue for n in wanted for m in wanted[n].split()
        }

    count = int(os.environ.get("FASTLOGIT_TEST_REPLICATIONS", 100))
    pvalues = fl.simulate(experiment, count, seed=0, n_jobs=1, progress=False)
    print(fl.rejection_rates(pvalues))
    close(fl.rejection_rates(pvalues).rate, 0.05, 0, 3 * (0.05 * 0.95 / count) ** 0.5)
    close(pvalues.mean(), 0.5, 0, 3 * (1 / 12 / count) ** 0.5)


def test_bounds_and_several_starts():
    model = fl.GMM(counts, crime(), [0, 0, -0.5])
    same(model.fit(bounds=[(-9, 9), (None, None), (None, 0)]), model.fit())
    with pytest.warns(fl.BoundaryWarning, match="'theta2' lies on a bound"):
        fit = model.fit("one_step", bounds={"theta2": (None, -0.4)})
    best = optimize.least_squares(
        lambda b: counts(np.r_[b, -0.4], crime()).mean(axis=0),
        [0, 0],
        "cs",
        xtol=1e-15,
        ftol=1e-15,
        gtol=1e-15,
    )
    close(fit.params, [*best.x, -0.4])
    assert np.isnan(fit.bse).tolist() == [False, False, True]
    wave = np.linspace(0, 10, 200)
    model = fl.MEstimator(
        lambda b, x: (np.sin(2 * x) - np.sin(b[0] * x)) ** 2 + x * b[0] / 1e3, wave, [0.7]
    )
    assert abs(model.fit(starts=1).params[0] - 2) > 0.5
    close(model.fit(starts=[[1.3], [1.9]]).params, 2, 1e-3)


def test_derivatives_given_kinked_or_in_odd_units():
    x, expected = crime(), fl.GMM(counts, crime(), np.zeros(3)).fit("cue")

    def slopes(b, x):
        z = fl.add_constant(x[:, 1:])
        return -(z * np.exp(z[:, :3] @ b)[:, None])[..., None] * z[:, None, :3]

    same(fl.GMM(counts, x, np.zeros(3), jacobian=slopes).fit("cue"), expected)
    with pytest.raises(fl.DataError, match="not the derivative"):
        fl.GMM(counts, x, np.zeros(3), jacobian=lambda b, x: -slopes(b, x))
    same(fl.GMM(lambda b, x: counts(np.abs(b + 9) - 9, x), x, np.zeros(3)).fit("cue"), expected)
    for moments in (counts, lambda b, x: counts(b.astype(float), x)):
        fit = fl.GMM(moments, x * [1, 1e7, 1e-7, 1, 1], np.zeros(3)).fit("cue")
        close([*fit.tvalues, fit.j_stat.stat], [*expected.tvalues, expected.j_stat.stat])
    close(expected.bootstrap(60, seed=0).bse, expected.bse, 0.3)


def test_missing_rows_and_weights():
    x = crime()
    x[3, 1], weights = np.nan, np.arange(len(x)) % 3
    expected = fl.GMM(counts, np.delete(x, 3, 0).repeat(np.delete(weights, 3), 0), np.zeros(3)).fit(
        "cue", center=True
    )
    for moments in (counts, counts_by_row):
        same(
            fl.GMM(moments, x, np.zeros(3), freq_weights=weights, missing="drop").fit(
                "cue", center=True
            ),
            expected,
        )


@pytest.mark.parametrize(
    ("moments", "error", "message"),
    [
        (lambda b, x: counts(b, x).mean(axis=0), fl.DataError, "Do not sum or average"),
        (lambda b, x: counts(b, x).T, fl.DataError, "Transpose it"),
        (lambda b, x: counts(b, x)[:, :2], fl.DataError, "at least the 3 parameters"),
        (lambda b, x: np.log(counts(b, x)), fl.DataError, "NaN or infinite at the start"),
        (lambda b, x: counts(b, x)[:, [0, 1, 2, 2]], fl.DataError, "weight matrix is singular"),
        (
            fl.rowwise(lambda b, row: optimize.root(b)),
            TypeError,
            "cannot compile.*without @rowwise",
        ),
        (fl.rowwise(lambda b, row: row[9] * b), fl.DataError, "reads past"),
        (fl.rowwise(lambda b, row: "text"), fl.DataError, "must return a number"),
    ],
)
def test_a_faulty_function_gets_a_short_error(moments, error, message):
    with pytest.raises(error, match=message) as caught:
        fl.GMM(moments, crime(), np.zeros(3)).fit()
    assert len(str(caught.value)) < 400


def test_an_unidentified_parameter_is_not_converged():
    with pytest.warns(fl.ConvergenceWarning):
        assert (
            not fl.GMM(lambda b, x: counts(np.array([b[0], b[1], -0.1]), x), crime(), np.zeros(3))
            .fit()
            .converged
        )


def test_compiling_writes_nothing(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import fastlogit as fl\n"
        "f = fl.rowwise(lambda b, row: row[0] - b[0])\n"
        "print(fl.GMM(f, [[1.0], [2], [6]], [0]).fit().params[0].round(9))"
    )
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    assert (
        float(subprocess.check_output([sys.executable, script], env=environment, cwd=tmp_path)) == 3
    )
    assert list(tmp_path.iterdir()) == [script]
