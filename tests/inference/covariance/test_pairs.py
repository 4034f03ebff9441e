import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastlogit as fl
from tests import zoo
from tests.checks import close

ROWS = np.arange(400)
BARTLETT = np.maximum(1 - np.abs(ROWS[:, None] - ROWS) / 4, 0)


@pytest.mark.parametrize("name", zoo.MODELS)
def test_weights_for_pairs_give_the_other_covariances(name):
    data = zoo.frame()
    fit = zoo.MODELS[name](data).fit()
    same_firm = data.firm.to_numpy()[:, None] == data.firm.to_numpy()
    for weights, kind, settings in [
        (sparse.eye_array(400), "HC0", {}),
        (BARTLETT, "HAC", {"maxlags": 3}),
        (sparse.coo_array(same_firm), "cluster", {"groups": "firm", "use_correction": False}),
    ]:
        expected = fit.get_robustcov_results(kind, **settings).cov_params()
        close(
            fit.get_robustcov_results("pairs", weights=weights).cov_params(), expected, atol=1e-12
        )


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_matrix])
def test_dropped_rows_and_saving(convert, tmp_path):
    data = zoo.frame()
    data.loc[[3, 7], "a"] = np.nan
    kept = data.a.notna().to_numpy()
    model = fl.logit("yes ~ a + b", data)
    fit = model.fit(cov_type="pairs", cov_kwds={"weights": convert(BARTLETT)})
    scores = model.score_obs(fit.params)
    bread = np.linalg.inv(model.hessian(fit.params))
    close(fit.cov_params(), bread @ scores.T @ BARTLETT[kept][:, kept] @ scores @ bread)
    fit.save(tmp_path / "fit")
    close(fl.load(tmp_path / "fit").test("b = 0").statistic, fit.test("b = 0").statistic)
    fit.save(tmp_path / "small", remove_data=True)
    assert (tmp_path / "small").stat().st_size < 20_000


@pytest.mark.parametrize("method", ["two_step", "cue"])
def test_as_the_weight_of_gmm(method):
    def moments(b, d):
        return d[:, 2:] * (d[:, 0] - b[0] * d[:, 1])[:, None]

    model = fl.GMM(moments, zoo.frame()[["latent", "e", "z1", "z2", "z3"]].to_numpy(), [0])
    found, expected = model.fit(method, BARTLETT), model.fit(method, fl.HAC("bartlett", 4))
    close([*found.params, *found.bse], [*expected.params, *expected.bse])
    close(found.test("theta0 = 0.1").statistic, expected.test("theta0 = 0.1").statistic)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.eye(3), "each of 400 observations"),
        (pd.DataFrame(BARTLETT)[::-1], "pandas index"),
        (np.triu(BARTLETT), "symmetric"),
        (BARTLETT * np.nan, "finite"),
        (BARTLETT - np.eye(400), "positive diagonal"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(fl.DataError, match=message):
        fl.logit("yes ~ a", zoo.frame()).fit(cov_type="pairs", cov_kwds={"weights": weights})
