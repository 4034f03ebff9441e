"""Effects through factors and interactions equal those of plain predictions."""

import numpy as np
import pytest

from tests import factors, zoo
from tests.checks import close, numerical_jacobian


def mean_prediction(fit, data, **changes):
    return np.atleast_1d(np.asarray(fit.predict(data.assign(**changes))).mean(axis=0))


@pytest.mark.parametrize("name", [name for name in zoo.MODELS if not name.startswith("sur")])
def test_each_effect_is_a_change_in_the_mean_prediction(name):
    data = factors.frame(1500)
    with factors.as_if_large():
        fit = zoo.MODELS[name](data, "I(a**2) + town + C(w, Sum) + C(year) * b").fit()
        effects = fit.marginal_effects().effect

    def found(label):
        return effects.xs(label, level=1) if effects.index.nlevels > 1 else [effects[label]]

    for variable, first, other in [("town", "t0", "t7"), ("w", 1, 3), ("year", 2000, 2003)]:
        ends = [mean_prediction(fit, data, **{variable: level}) for level in (first, other)]
        close(found(f"{variable}[T.{other}]"), ends[1] - ends[0], 1e-9, 1e-12)
    for variable in "ab":
        slope = numerical_jacobian(
            lambda move, v=variable: mean_prediction(fit, data, **{v: data[v] + move[0]}), [0], 1e-3
        )
        close(found(variable), slope[:, 0], 1e-6, 1e-9)


@pytest.mark.parametrize("name", ["logit", "cloglog", "ordered_probit", "poisson", "ols"])
@pytest.mark.parametrize("at", ["overall", "mean"])
def test_one_pass_for_all_levels_equals_a_pass_for_each(name, at, monkeypatch):
    data = factors.frame(3000)
    fit = zoo.MODELS[name](data, "a + I(a**2) + town + C(year)", freq_weights="w").fit()
    found = fit.marginal_effects(at)
    monkeypatch.setattr("fastlogit._inference.effects.by_variable.level_columns", lambda *_: None)
    close(found.iloc[:, :2], fit.marginal_effects(at).iloc[:, :2], 1e-9, 1e-13)
