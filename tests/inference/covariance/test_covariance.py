import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

import fastlogit as fl
from tests import datasets
from tests.checks import close, same_fit
from tests.reference import from_r

R = from_r("covariance")
MROZ = "inlf ~ educ + exper + age + kidslt6"
UNION = "union ~ educ + exper + married + black"


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_covariances_match_sandwich(kind):
    mroz = datasets.load("mroz")
    models = {
        "logit": fl.logit(MROZ, mroz),
        "probit": fl.probit(MROZ, mroz),
        "leverage": fl.logit("y ~ x", datasets.load("leverage")),
        "weighted": fl.logit("inlf ~ educ + age", mroz, sample_weights=mroz.kidsge6 + 1),
    }
    for name, model in models.items():
        close(model.fit(cov_type=kind, information="expected").cov_params(), R[name][kind])


def test_a_high_leverage_row_sets_the_four_apart():
    fit = fl.logit("y ~ x", datasets.load("leverage")).fit()
    errors = [fit.get_robustcov_results(f"HC{j}").bse["x"] for j in range(4)]
    assert (np.diff(errors) > 0.04 * errors[0]).all()
    assert fit.cov_type == "nonrobust"


@pytest.mark.parametrize(
    ("name", "correction"), {"both": True, "groups": "groups", "neither": False}.items()
)
@pytest.mark.parametrize(("ways", "groups"), {"one": "nr", "two": ["nr", "exper"]}.items())
def test_clusters_match_sandwich(name, correction, ways, groups):
    fit = fl.logit(UNION, datasets.load("wagepan")).fit(
        cov_type="cluster", cov_kwds={"groups": groups, "use_correction": correction}
    )
    close(fit.cov_params(), R["cluster"][ways][name])


def test_defaults_match_statsmodels():
    panel = datasets.load("wagepan")
    model = fl.probit(UNION, panel)
    peer = sm.Probit(model.endog, model.exog)
    for kind, settings in [("cluster", {"groups": panel.nr}), ("HAC", {"maxlags": 4}), ("HC0", {})]:
        options = {"cov_type": kind, "cov_kwds": settings, "use_t": True}
        found, expected = model.fit(**options), peer.fit(disp=0, tol=1e-13, **options)
        close(found.bse, expected.bse)
        close(found.pvalues, expected.pvalues)


def test_ids_of_any_type_give_the_same_errors():
    y, x = datasets.binary()
    ids, fit = np.arange(400) * 7 % 30, fl.Logit(y, x).fit()
    expected = fit.get_robustcov_results("cluster", groups=ids).bse
    text = [f"firm {i}" for i in ids]
    for groups in [
        text,
        np.array(text),
        pl.Series(text),
        pd.Series(text, dtype="category"),
        pd.to_datetime(ids, unit="D"),
        [i if i % 2 else str(i) for i in ids.tolist()],
        ids + 2**60,
        (ids, text),
        np.column_stack([ids, ids]),
    ]:
        close(fit.get_robustcov_results("cluster", groups=groups).bse, expected, 1e-10)


def test_clusters_across_chunks(threads):
    y, x = datasets.binary(300_000, 3)
    rng, fit = np.random.default_rng(0), fl.Logit(y, x).fit()
    first, second = rng.integers(150_000, size=len(y)), np.arange(len(y)) // 1000
    scores, bread = pd.DataFrame(fit.model.score_obs(fit.params)), fit.cov_params()
    sums = [scores.groupby(by).sum().to_numpy() for by in (first, second, [first, second])]
    meat = sum(sign * s.T @ s for sign, s in zip((1, 1, -1), sums, strict=True))
    found = []
    for count in (1, 2):
        threads(count)
        clustered = fit.get_robustcov_results(
            "cluster", groups=(first, second), use_correction=False
        )
        found.append(clustered.cov_params())
    close(found[0], bread @ meat @ bread, 1e-8)
    np.testing.assert_array_equal(*found)


def test_one_mask_serves_weights_offset_and_ids():
    frame = datasets.binary_frame().assign(id=np.arange(400.0) % 37)
    frame.loc[5, ["a", "id"]] = np.nan

    def fit(data, groups):
        model = fl.logit("y ~ a + b", data, offset="c", freq_weights="w")
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups})

    expected = fit(frame.dropna(), "id")
    for groups in ("id", frame.id, frame.id.dropna(), frame.id.dropna().to_numpy()):
        same_fit(fit(frame, groups), expected)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_frequency_weights_equal_repeated_rows(kind):
    frame = datasets.binary_frame().assign(id=np.arange(400) % 37)
    frame.loc[frame.id == 3, "w"] = 0
    options = {"cov_type": kind, "cov_kwds": {"groups": "id"} if kind == "cluster" else None}
    repeated = fl.probit("y ~ a + b", frame.loc[frame.index.repeat(frame.w)]).fit(**options)
    same_fit(fl.probit("y ~ a + b", frame, freq_weights="w").fit(**options), repeated)


def test_sample_weights_imply_a_robust_covariance_at_any_scale():
    frame = datasets.binary_frame()
    fit = fl.logit("y ~ a", frame, sample_weights="w").fit()
    assert fit.cov_type == "HC0"
    close(fl.logit("y ~ a", frame, sample_weights=frame.w * 1e6).fit().bse, fit.bse, 1e-9)
    with pytest.raises(ValueError, match="robust covariance"):
        fit.model.fit(cov_type="nonrobust")


def test_three_clusters_and_five_parameters():
    model = fl.Logit(*datasets.binary(300, 5))
    with pytest.warns(fl.InferenceWarning, match="3 clusters for 5 parameters"):
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(300) % 3})
    assert "singular" in str(fit.summary())
    assert fit.wald_test("x1 = 0, x2 = 0").valid
    for method in ("wald", "score", "distance"):
        result = fit.test("x1 = 0, x2 = 0, x3 = 0", method)
        assert not result.valid
        assert "rank" in result.reason
        assert np.isnan(result.pvalue)


def test_two_way_clusters_with_a_negative_variance():
    first, second = np.divmod(np.arange(144), 12)
    model = fl.Logit((first + second) % 2, np.ones(144))
    with pytest.warns(fl.InferenceWarning, match="negative variance"):
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": (first, second)})
    assert np.isnan(fit.bse).all()
    assert not fit.wald_test("const = 1").valid
    assert not fit.t_test("const = 1").valid


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cov_type": "HC9"}, ValueError, "cov_type must be"),
        ({"cov_type": "cluster"}, ValueError, "needs groups"),
        ({"cov_kwds": {"groups": "g"}}, TypeError, "no keyword 'groups'"),
        ({"cov_type": "cluster", "cov_kwds": {"group": "g"}}, TypeError, "mean 'groups'"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.ones(7)}}, fl.DataError, "each of 400"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.ones(400)}}, fl.DataError, "only one"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": [None, 1] * 200}}, fl.DataError, "missing"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}, fl.DataError, "'firm'"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": -1}}, ValueError, "maxlags"),
        ({"cov_type": "HAC", "cov_kwds": {"maxlags": 1, "bandwidth": 2}}, ValueError, "not both"),
        ({"cov_type": "HC0", "information": "opg"}, ValueError, "not robust"),
    ],
)
def test_bad_choices_are_named(options, error, message):
    with pytest.raises(error, match=message):
        fl.logit("y ~ a", datasets.binary_frame()).fit(**options)


def test_ids_with_another_index_are_refused():
    frame = datasets.binary_frame()
    with pytest.raises(fl.DataError, match="indexes"):
        fl.logit("y ~ a", frame).fit(cov_type="cluster", cov_kwds={"groups": frame.g[::-1]})
