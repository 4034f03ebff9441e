import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastlogit as fl
from fastlogit._util.tables import TextTable
from tests import datasets, zoo
from tests.checks import close

NAMES = ["<b>", "a_b & c%", "größe", "[$x$]"]


def summary():
    y, x = datasets.binary()
    return fl.Logit(pd.Series(y, name="<i>#y"), pd.DataFrame(x, columns=NAMES)).fit().summary()


def test_text_is_aligned_and_holds_the_figures():
    fit = fl.logit(datasets.BINARY["mroz"], datasets.load("mroz")).fit()
    lines = str(fit.summary()).splitlines()
    assert max(map(len, lines)) == 78
    row = next(line for line in lines if line.startswith("educ"))
    assert row.split() == ["educ", "0.22117", "0.04344", "5.091", "0.000", "0.13603", "0.30631"]


def test_names_stay_text_in_html():
    page = ElementTree.fromstring(summary()._repr_html_())
    assert {"<i>#y", *NAMES} <= {"".join(cell.itertext()) for cell in page.iter()}
    assert not {"b", "i"} & {element.tag for element in page.iter()}


def test_names_stay_text_in_latex():
    latex = summary().as_latex()
    for name in (r"\textless{}b\textgreater{}", r"a\_b \& c\%", "größe", r"{[}\$x\${]}"):
        assert f"\n{name} & " in latex
    assert r"\#y" in latex
    assert r"$\Delta$y $\geq$ 0" in TextTable([["Δy ≥ 0", 1]]).as_latex()


def decimal_places(cells):
    return {len(cell.strip("()*").partition(".")[2]) for cell in cells if cell}


def test_a_column_has_one_number_of_decimals():
    fit = fl.ols("hours ~ educ + faminc + kidslt6", datasets.load("mroz")).fit()
    _, *rows = fit.summary().tables[1].data
    assert decimal_places(row[j] for row in rows for j in (1, 2, 5, 6)) == {5}
    close([float(row[2]) for row in rows], fit.bse, 5e-3)


@given(st.lists(st.floats(-12, 12), min_size=1, max_size=6))
def test_no_number_is_lost_in_a_column(powers):
    values = [-(10.0**power) for power in powers]
    cells = [row[1] for row in TextTable([["x", value] for value in values]).data]
    close(list(map(float, cells)), values, 0.05)
    assert len(decimal_places(cell for cell in cells if "e" not in cell)) <= 1


@pytest.mark.parametrize("name", zoo.MODELS)
def test_a_clustered_summary_names_its_clusters_and_tests_its_slopes(name):
    fit = zoo.MODELS[name](zoo.frame()).fit().get_robustcov_results("cluster", groups="firm")
    head = fit.summary().tables[0].data
    lines = dict(pair for row in head for pair in (row[:2], row[2:]))
    assert (lines["Clustered by:"], lines["No. clusters:"]) == ("firm", "40")
    (label,) = (label for label in lines if label.startswith("Slopes,"))
    slopes = np.vstack([zoo.about(fit, column) for column in ("a", "b", "z1", "e")])
    statistic = fit.test(slopes, "wald").statistic
    close(float(lines[label]), statistic / len(slopes) if "F(" in label else statistic, 1e-4)


def test_hac_is_described_by_its_lags():
    fit = fl.ols("latent ~ a", zoo.frame()).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert "3 lags (bandwidth 4)" in str(fit.summary())


def test_an_ordered_model_shows_each_cut_point_once():
    fit = zoo.MODELS["ordered_logit"](zoo.frame()).fit()
    assert str(fit.summary()).count("0/1") == 1
    name, value, error, ratio, pvalue, *_ = fit.summary().tables[1].data[-1]
    assert (name, ratio, pvalue) == ("0/1", "", "")
    close([float(value), float(error)], [fit.thresholds["0/1"], fit.thresholds_bse["0/1"]], 1e-3)


def test_effects_show_all_their_columns():
    data = zoo.frame().rename(
        columns={"a": "<a> long name that takes much of the terminal's width"}
    )
    effects = fl.Logit(data.yes, data.iloc[:, :2]).fit().marginal_effects()
    with pd.option_context("display.width", 40, "display.max_columns", 3):
        assert str(effects).splitlines()[0].split() == list(effects.columns)
        assert "&lt;a&gt;" in effects._repr_html_()
    assert r"\midrule" in effects.summary().as_latex()
    assert type(effects.round(2)) is type(pickle.loads(pickle.dumps(effects))) is pd.DataFrame
    effects["more"] = "text"
    assert "more" in effects.to_string() and "text" in str(effects)


def test_an_iv_fit_prints_its_summary_and_labels_its_first_stage():
    formula = "lwage ~ 1 + exper + expersq + [educ ~ motheduc + fatheduc]"
    fit = fl.IV2SLS.from_formula(formula, datasets.load("mroz")).fit()
    assert (str(fit), fit._repr_html_()) == (str(fit.summary), fit.summary.as_html())
    row = dict(zip(*fit.first_stage.summary.tables[0].data, strict=True))
    assert (row["classical F"][:4], row["robust F"][:4]) == ("55.4", "49.5")
    with pytest.warns(fl.InferenceWarning, match="These are 5% intervals"):
        close(fit.conf_int(0.05), fit.conf_int(alpha=0.95))
