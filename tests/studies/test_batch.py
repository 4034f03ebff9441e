import numpy as np
import pytest

import fastlogit as fl
from tests.checks import close


def samples(count=12, rows=150, k=3):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(count, rows, k))
    y = x[..., -1] + rng.logistic(size=(count, rows)) > 0
    x[..., 0] = 1
    return y, x * np.logspace(0, 3, k)


def agree(many, fits, rtol=1e-7):
    for figure in ("params", "bse", "llf"):
        close(getattr(many, figure), [getattr(fit, figure) for fit in fits], rtol)


@pytest.mark.parametrize("model", [fl.Logit, fl.Probit, fl.CLogLog, fl.LogLog])
def test_each_row_is_the_single_fit(model):
    y, x = samples()
    offset = np.linspace(-1, 1, 150)
    agree(fl.fit_many(model, y, x), [model(*one).fit() for one in zip(y, x, strict=True)])
    agree(fl.fit_many(model, y, x[0], offset=offset), [model(one, x[0], offset).fit() for one in y])
    narrow = x[..., :0:-1].astype("f4")
    agree(fl.fit_many(model, y, narrow), [model(*one).fit() for one in zip(y, narrow, strict=True)])


def test_discriminant_analyses():
    y, x = samples()
    fits = [fl.DiscriminantAnalysis(*one).fit() for one in zip(y, x[..., 1:], strict=True)]
    agree(fl.fit_many(fl.DiscriminantAnalysis, y, x[..., 1:]), fits)


def test_ill_conditioned_columns():
    y, _ = samples()
    year = 1990.0 + np.arange(150) % 10
    x = np.column_stack([year, np.ones(150), year**2])
    agree(fl.fit_many(fl.Logit, y, x), [fl.Logit(one, x).fit() for one in y])


def test_a_bad_sample_spoils_no_other(threads):
    y, x = samples(3000)
    clean = fl.fit_many(fl.Logit, y, x)
    y[1], y[2], x[3, :, 2], x[4, :, 1] = x[1, :, 1] > 0, True, 2 * x[3, :, 1], 0
    x[5, :, 1] = y[5] & (np.arange(150) < 20)
    threads(1)
    many = fl.fit_many(fl.Logit, y, x)
    assert " ".join(many.status[1:6]) == "separation separation singular singular separation"
    assert np.isnan(many.params[1:6]).all()
    assert many.converged.sum() == 2995
    np.testing.assert_array_equal(many.bse[6:], clean.bse[6:])


def test_bad_input_is_named():
    y, x = samples()
    with pytest.raises(fl.DataError, match=r"sample 0.*not 0 or 1"):
        fl.fit_many(fl.Probit, y + 1, x)
    with pytest.raises(fl.DataError, match="exog must have the shape"):
        fl.fit_many(fl.Logit, y, x[:5])
    with pytest.raises(TypeError, match="cannot fit"):
        fl.fit_many("logit", y, x)
    x[7, 3, 1] = np.nan
    with pytest.raises(fl.DataError, match="sample 7"):
        fl.fit_many(fl.Logit, y, x)
