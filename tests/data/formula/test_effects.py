"""Marginal effects through terms that are not smooth."""

import numpy as np
import pytest

import fastlogit as fl
from tests.checks import close
from tests.data.containers import sample

DATA = sample().assign(k=lambda f: f.id % 5, w=lambda f: f.z.where(f.id > 9))


@pytest.mark.parametrize("dummy", ["I(k == 2)", "C(k == 0)", "I(k.isin([1, 4]))"])
def test_a_dummy_for_one_value_adds_nothing_to_a_derivative(dummy):
    fit = fl.logit(f"y ~ k + {dummy}", DATA).fit()
    chance = fit.predict()
    close(fit.marginal_effects().effect, fit.params["k"] * (chance * (1 - chance)).mean())


def test_a_filled_in_value_does_not_move():
    fit = fl.ols("x ~ I(w.fillna(0))", DATA).fit()
    close(fit.marginal_effects().effect, fit.params.iloc[1] * DATA.w.notna().mean())
    fit = fl.ols("x ~ I(w.fillna(0)**2)", DATA).fit()
    close(fit.marginal_effects("mean").effect, fit.params.iloc[1] * 2 * DATA.w.mean())
    close(fit.marginal_effects("median").effect, fit.params.iloc[1] * 2 * DATA.w.median())


def test_a_factor_that_is_also_a_number_has_contrasts():
    fit = fl.logit("y ~ C(k) + k:x", DATA).fit()
    change = fit.predict(DATA.assign(k=3)) - fit.predict(DATA.assign(k=0))
    close(fit.marginal_effects().effect["k[T.3]"], change.mean())


@pytest.mark.parametrize("lookup", ["k.map(prices)", "prices[k].to_numpy()"])
def test_a_key_that_is_looked_up_is_left_out_by_name(lookup):
    prices = np.exp(DATA.k.drop_duplicates().set_axis(DATA.k.unique()))  # noqa: F841
    fit = fl.logit(f"y ~ I(x / {lookup})", DATA).fit()
    with pytest.warns(fl.InferenceWarning, match="No effect is given for 'k'"):
        assert fit.marginal_effects().index.tolist() == ["x"]
