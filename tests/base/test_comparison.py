from xml.etree import ElementTree

import numpy as np
import pytest

import fastlogit as fl
from tests import zoo
from tests.checks import close


def fits():
    data = zoo.frame()
    return {
        "one": fl.logit("yes ~ a + z1", data).fit(
            cov_type="cluster", cov_kwds={"groups": data.firm}
        ),
        "<b> & $": zoo.MODELS["tobit"](data).fit(),
        "three": zoo.MODELS["2sls"](data).fit(),
    }


def test_the_cells_are_the_fits_figures():
    given = fits()
    rows = fl.compare(given).tables[0].data
    stubs = [row[0] for row in rows]
    assert [stub for stub in stubs if stub][2:8] == ["Intercept", "a", "z1", "b", "e", "sigma"]
    for j, fit in enumerate(given.values(), start=1):
        for name in fit.params.index:
            estimate, error = (rows[stubs.index(name) + down][j] for down in (0, 1))
            close(float(estimate.rstrip("*")), fit.params[name], 0, 5e-4)
            close(float(error.strip("()")), fit.bse[name], 0, 5e-4)
            stars = sum(fit.pvalues[name] < level for level in (0.1, 0.05, 0.01))
            assert estimate.count("*") == (0 if name == "sigma" else stars)
    assert rows[stubs.index("z1")][2:] == ["", ""]
    assert rows[stubs.index("Clustered by")][1:] == ["firm", "", ""]


def test_decimal_points_line_up_beside_stars():
    lines = str(fl.compare(list(fits().values())[:1], stars=[0.5, 1e-3])).splitlines()
    assert len({line.index(".") for line in lines[5:11]}) == 1


def test_users_text_stays_text():
    table = fl.compare(fits(), ["a"], labels={"a": "a_1 <i>"}, extra={"50%": ["#", None, 2]})
    page = ElementTree.fromstring(table.as_html())
    assert {"<b> & $", "a_1 <i>", "50%"} <= {"".join(cell.itertext()) for cell in page.iter()}
    for text in (
        r"a\_1 \textless{}i",
        r"\& \$",
        r"50\% & \# &  & 2",
        "\n\\toprule",
        r"\rlap{$^{***}$}",
    ):
        assert text in table.as_latex()


@pytest.mark.parametrize("name", zoo.MODELS)
def test_any_fit_and_its_effects(name):
    fit = zoo.MODELS[name](zoo.frame()).fit()
    fit_and_effects = [fit, fit.marginal_effects()]
    assert "400" in str(fl.compare(fit_and_effects, below="pvalue", decimals=2))
    assert len(fl.plot_coefficients(fit_and_effects).containers) == 2


def test_a_failed_fit_is_marked():
    with pytest.warns(fl.SeparationWarning):
        fit = fl.logit("yes ~ a + I(2 * yes)", zoo.frame()).fit()
    assert "(1): Complete separation" in str(fl.compare([fit]))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"names": ["c"]}, "no fit has the parameter 'c'"),
        ({"labels": {"c": "C"}}, "labels names 'c'"),
        ({"extra": {"row": [1]}}, "each of 3 fits"),
        ({"stars": [5]}, "between 0 and 1"),
        ({"below": "t"}, "below must be"),
    ],
)
def test_bad_options_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        fl.compare(fits(), **keywords)


def test_the_plot_puts_each_estimate_in_its_row():
    given = fits()
    ax = fl.plot_coefficients(given, ["b", "a"])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
    for container, fit in zip(ax.containers, given.values(), strict=True):
        values, places = container[0].get_data()
        close(values, [fit.params[["b", "a"][round(place)]] for place in places])


def test_a_variable_of_few_values_is_drawn_as_points():
    fit = fl.logit("yes ~ a + w", zoo.frame()).fit()
    points, curve = fit.plot_prediction("w"), fit.plot_prediction("a", alpha=0.1)
    close(points.containers[0][0].get_xdata(), [1, 2, 3])
    assert points.get_title("right").startswith("Bars: 95% confidence interval")
    assert curve.get_title("right").startswith("Band: 90% confidence interval")


def test_the_invariance_plot_shows_a_small_change():
    import pandas as pd

    statistics = pd.DataFrame({"wald": [20, 20.002], "distance": [5.0, 5.0]})
    ax = fl.InvarianceCheck(statistics, statistics * 0).plot()
    assert np.ptp(ax.lines[0].get_ydata()) > np.ptp(ax.get_ylim()) / 2


def test_effects_in_percentage_points_keep_their_stars():
    effects = fl.logit("yes ~ a + b", zoo.frame()).fit().marginal_effects()
    _, first, *_ = fl.compare([effects, 100 * effects]).tables[0].data
    assert [cell.count("*") for cell in first] == [0, 3, 3]
