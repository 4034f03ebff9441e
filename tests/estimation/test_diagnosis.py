"""Separation, collinearity and bad conditioning."""

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from tests import datasets
from tests.checks import close, same_fit

BINARY = [fl.Logit, fl.Probit, fl.CLogLog, fl.LogLog]
EIGHT = pd.DataFrame({"d": [0, 0, 0, 0, 1, 1, 1, 1], "y": [0, 1, 0, 1, 1, 1, 1, 1]})


@pytest.mark.parametrize("model", BINARY)
def test_partial_separation_is_named(model):
    with pytest.warns(fl.SeparationWarning, match="Partial separation: 'd' predicts"):
        fit = model.from_formula("y ~ d", EIGHT).fit()
    assert not fit.converged
    assert "Partial separation" in str(fit.summary())
    assert np.isnan(fit.bse["d"])
    assert np.isfinite(fit.bse["Intercept"])


def test_firth_is_the_remedy():
    fit = fl.logit("y ~ d", EIGHT).fit(method="firth")
    assert fit.converged
    close(fit.params, [0, np.log(9)], 1e-10, 1e-12)


@pytest.mark.parametrize("model", BINARY)
@pytest.mark.parametrize("rows", [40, 400, 70_000])
def test_separating_columns_are_told_from_the_others(model, rows):
    data = datasets.binary_frame(rows)
    with pytest.warns(fl.SeparationWarning, match="Complete separation: 'b' predicts all"):
        assert not model.from_formula("I(b > 0.2) ~ a + b + c", data).fit().converged
    with pytest.warns(fl.SeparationWarning, match="Complete separation: 'a' and 'b' predict all"):
        model.from_formula("I(a > b) ~ a + b + c", data).fit()
    data["rare"] = 1e6 * ((data.y == 0) & (data.index % 10 == 0))
    with pytest.warns(fl.SeparationWarning, match="Partial separation: 'rare' predicts"):
        fit = model.from_formula("y ~ a + rare + b", data).fit()
    rest = model.from_formula("y ~ a + b", data[data.rare == 0]).fit()
    close(fit.params.drop("rare"), rest.params, 1e-6)
    close(fit.bse.drop("rare"), rest.bse, 1e-6)


def test_separation_by_the_base_level_names_that_level():
    data = datasets.binary_frame()
    data.loc[data.g == "north", "y"] = 1
    with pytest.warns(fl.SeparationWarning, match=r"'g\[north\]' predicts.*another base"):
        fl.logit("y ~ a + g", data).fit()


@pytest.mark.filterwarnings("ignore::fastlogit.SeparationWarning")
@pytest.mark.parametrize("model", BINARY)
def test_converged_agrees_with_an_exact_test_for_separation(model):
    from scipy.optimize import linprog

    verdicts = set()
    for seed in range(150):
        y, x = datasets.binary(14, 4, seed)
        x[:, 3] = np.arange(14) < 3
        if y.min() == y.max():
            continue
        signed = x * (2 * y - 1)[:, None]
        margin = -linprog(-signed.sum(axis=0), -signed, np.zeros(14), bounds=(-1, 1)).fun
        status = model(y, x).fit().mle_retvals["status"]
        assert status == ("separation" if margin > 1e-9 else "converged"), seed
        verdicts.add(status)
        if model is fl.Logit:
            assert model(y, x).fit(method="firth").converged
    assert len(verdicts) == 2


@pytest.mark.parametrize("rows", [400, 60_000])
def test_collinear_columns_are_named_or_dropped(rows):
    data, day = datasets.binary_frame(rows), np.arange(rows) % 7
    data = data.assign(saturday=day == 5, sunday=day == 6, weekend=day >= 5, weekday=day < 5)
    formula = "y ~ a + saturday + sunday + weekend"
    message = "'weekend' is a linear combination of 'saturday' and 'sunday'"
    with pytest.raises(fl.CollinearityError, match=message):
        fl.logit(formula, data)
    with pytest.raises(fl.CollinearityError, match="of 'Intercept' and 'weekend'"):
        fl.logit("y ~ weekend + weekday", data)
    with pytest.raises(fl.CollinearityError, match="zero in every row"):
        fl.logit("y ~ a + I(0 * b)", data)
    dropped = fl.logit(formula, data, collinear="drop").fit()
    expected = fl.logit("y ~ a + saturday + sunday", data).fit()
    same_fit(dropped, expected)
    assert (dropped.df_model, dropped.df_resid) == (3, rows - 4)
    assert "Dropped as collinear: 'weekend'" in str(dropped.summary())
    close(dropped.predict(data[:9]), expected.predict(data[:9]))


def test_collinearity_hidden_by_float32_rounding_is_found():
    y, x = datasets.binary()
    x = (x * 10 + [0, 300, 500, 0]).astype("f4")
    x[:, 3] = x[:, 1] + x[:, 2]
    with pytest.raises(fl.CollinearityError, match="'x3' is a linear combination"):
        fl.Logit(y, x)


@pytest.mark.parametrize("terms", ["year + I(year**2)", "year + I(year**2) + I(year**3)"])
@pytest.mark.parametrize("constant", ["1", "0 + g"])
def test_awkward_units_change_nothing(terms, constant):
    data = datasets.binary_frame(2000)
    raw = data.assign(year=1960 + data.index % 61, income=1e6 + 2e4 * data.a)
    tidy = raw.assign(year=(raw.year - 1990) / 30, income=data.a)
    fits = [fl.logit(f"y ~ {constant} + {terms} + income", d).fit() for d in (raw, tidy)]
    close(fits[0].llf, fits[1].llf, 1e-10)
    close(fits[0].predict(raw), fits[1].predict(tidy), 1e-7)
    close(fits[0].tvalues[-2:], fits[1].tvalues[-2:], 1e-6)
