"""Every kind of fit, and every other object that users hold, made by public calls alone.

Add entries freely. Do not change one: the releases' stored figures are of these very calls.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
from scipy import sparse
from scipy.special import expit  # noqa: F401  # a formula calls it

import fastlogit as fl
from fastlogit import families
from fastlogit.sklearn import LinearDiscriminantAnalysis, LogisticRegression
from tests import factors, saved, zoo

ROWS = 120
IV = "latent ~ 1 + a + [e ~ z1 + z2 + z3]"
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
START = {"level": 0.0, "slope": 0.0}


def frame():
    data = zoo.frame(ROWS, seed=4)
    return data.assign(
        both=(data.wins * data.wins2 / data.trials).round(),
        share=data.wins / data.trials,
        year=np.arange(ROWS) % 12,
        few=data.w + 1,
        few_wins=np.minimum(data["count"], data.w + 1),
    )


def with_gap():
    data = frame()
    data.loc[3, "b"] = None
    return data


def regressors(*names):
    return fl.add_constant(frame()[list(names or ("a", "b"))])


def arrays(*names):
    return [frame()[name].to_numpy() for name in names]


def user_data():
    return {name: frame()[name].to_numpy() for name in ("a", "b", "w", "count")}


def from_zoo(build):
    return build(with_gap(), "center(a) + b + g").fit(**CLUSTERED)


def with_many_levels():
    with factors.as_if_large():  # so that the file holds the records of thousands of levels
        return fl.ols("latent ~ a + C(year)", frame()).fit()


def from_sparse_matrix():
    x = regressors("a", "b", "z1", "z2").clip(0).to_numpy()
    return fl.Logit(frame().yes.to_numpy(), sparse.csr_array(x)).fit()


def with_callers_names():
    knots, names, squash, power = np.array([-0.5, 0.5]), {1: "one"}, saved.squash, 2  # noqa: F841
    right = "bs(a, knots=knots, degree=1) + squash(b) + I(expit(z1) ** power)"
    return fl.logit(f"yes ~ {right} + C(w.map(names).fillna('more'))", frame()).fit()


def with_odd_types():
    data = frame().astype({"g": "category", "w": "Int64", "firm": str})
    days = pd.date_range("2020-03-01", periods=ROWS, tz="Europe/Paris")
    data.index = pd.MultiIndex.from_arrays([data.g.astype(str), days], names=["place", "day"])
    data["yes"] = data.yes.map({0: "no", 1: "yes"})
    data["a b"] = data.b
    right = "poly(a, 2) + scale(`a b`) + C(g, Treatment('west')) + w"
    return fl.logit(f"yes ~ {right}", data).fit(**CLUSTERED)


def with_ordered_levels():
    places = pd.CategoricalDtype(["west", "south", "north"], ordered=True)
    return fl.logit("yes ~ a + I(g > 'south')", frame().astype({"g": places})).fit()


def streamed():
    with tempfile.TemporaryDirectory() as folder:
        frame().to_parquet(Path(folder, "rows.parquet"), row_group_size=50)
        fit = fl.logit("yes ~ center(a) + b + g", ds.dataset(folder)).fit(**CLUSTERED)
        fit.remove_data()
        return fit


def separated():
    data = frame().assign(d=lambda f: 1 * (f.index < 10))
    data.loc[:9, "yes"] = 1
    return fl.logit("yes ~ a + d", data).fit()


def classifier(kind, outcome):
    return kind().fit(frame()[["a", "b"]], frame()[outcome])


def few_trials():
    return fl.GroupedLogit.from_formula("few_wins ~ a + b", frame(), trials="few")


def iv_arrays(kind, **settings):
    data = frame()
    instruments = data[["z1", "z2", "z3"]].to_numpy()
    exog = regressors("a").to_numpy()
    return kind(*arrays("latent"), exog, *arrays("e"), instruments, **settings)


def system():
    return fl.SUR.from_formula({"p": "latent ~ 1 + a + b", "q": "other ~ 1 + a + b"}, frame())


def logit_system():
    formulas = {"p": "wins ~ a", "q": "wins2 ~ a"}
    return fl.SURLogit.from_formula(formulas, frame(), trials="trials", joint="both")


def gmm(**keywords):
    return fl.GMM(saved.moments, frame(), START, **keywords)


def row_gmm(function):
    return fl.GMM(function, frame()[["count", "a", "b"]].to_numpy(float), [0, 0])


def pseudo_ml(family):
    return fl.PseudoML(frame()["count"], saved.mean, frame(), START, family)


def logit():
    return fl.logit("yes ~ a + b", frame())


FITS = {name: partial(from_zoo, build) for name, build in zoo.MODELS.items()} | {
    "logit_arrays": lambda: fl.Logit(*arrays("yes"), regressors().to_numpy()).fit(),
    "logit_frame": lambda: fl.Logit(
        frame().yes, regressors(), 0.1 * frame().z1, freq_weights=frame().w
    ).fit(use_t=True),
    "logit_polars": lambda: fl.logit("yes ~ a * g", pl.from_pandas(frame())).fit(cov_type="HC3"),
    "logit_sampled": lambda: fl.logit("yes ~ a + b", frame(), sample_weights="w").fit(),
    "logit_shares": lambda: fl.logit("share ~ a + b", frame()).fit(cov_type="HC1"),
    "logit_sparse": from_sparse_matrix,
    "ols_many_levels": with_many_levels,
    "ols_absorbed": lambda: fl.ols("latent ~ a + b | firm + year", frame()).fit(**CLUSTERED),
    "logit_absorbed": lambda: fl.logit("yes ~ a | firm", frame()).fit(),
    "probit_corrected": lambda: fl.probit("yes ~ a | year", frame()).fit().bias_corrected(),
    "2sls_absorbed": lambda: fl.IV2SLS.from_formula(IV + " | year", frame()).fit(),
    "conditional": lambda: fl.ConditionalLogit.from_formula(
        "yes ~ a + b", frame(), groups="year"
    ).fit(),
    "ols_cr2": lambda: fl.ols("latent ~ a + b", frame()).fit(**CLUSTERED | {"cov_type": "CR2"}),
    "logit_cr3": lambda: logit().fit(**CLUSTERED | {"cov_type": "CR3"}),
    "liml": lambda: fl.IVLIML.from_formula(IV, frame(), fuller=1).fit(),
    "logit_firth": lambda: logit().fit(method="firth"),
    "logit_opg": lambda: logit().fit(information="opg"),
    "logit_hac": lambda: logit().fit(cov_type="HAC", cov_kwds={"prewhiten": True}),
    "logit_two_way": lambda: logit().fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]}),
    "logit_collinear": lambda: fl.logit("yes ~ a + I(2 * a) + b", frame(), collinear="drop").fit(),
    "logit_whitened": lambda: fl.logit("yes ~ I(a + 900) + I((a + 900) ** 2)", frame()).fit(),
    "logit_separated": separated,
    "logit_callers_names": with_callers_names,
    "logit_odd_types": with_odd_types,
    "logit_streamed": streamed,
    "logit_other_rows": lambda: fl.logit(
        "yes ~ I(a - a.mean()) + I(b.diff() > 0) + lag(z1)", frame()
    ).fit(),
    "logit_ordered_levels": with_ordered_levels,
    "2sls_nested_factors": lambda: fl.IV2SLS.from_formula(
        "latent ~ 1 + g + [e ~ g:C(w)]", frame()
    ).fit(),
    "logit_subclass": lambda: saved.NotedLogit.from_formula("yes ~ a", frame(), note="n").fit(),
    "logit_stepwise": lambda: fl.stepwise(fl.logit("yes ~ a + b + z1 + g", frame())).results,
    "logit_ridge": lambda: classifier(LogisticRegression, "yes").results_,
    "multinomial_ridge": lambda: classifier(LogisticRegression, "grade").results_,
    "multinomial_base": lambda: fl.MNLogit(*arrays("grade"), regressors().to_numpy(), base=1).fit(),
    "ordered_offset": lambda: fl.OrderedModel.from_formula("grade ~ a", frame(), offset="b").fit(),
    "bivariate_two_designs": lambda: fl.BivariateLogit.from_formula(
        ("yes ~ a", "also ~ a + z1"), frame(), association="odds_ratio", offset2="b"
    ).fit(),
    "poisson_exposure": lambda: fl.poisson("count ~ a + b", frame(), exposure="w").fit(),
    "negative_binomial_plain": lambda: fl.negativebinomial("count ~ a + b", frame()).fit(),
    "tobit_arrays": lambda: fl.Tobit(*arrays("seen"), regressors().to_numpy(), -0.5).fit(),
    "glm_default": lambda: fl.glm("latent ~ a + b", frame(), var_weights="w").fit(),
    "glm_deviance_scale": lambda: fl.glm("count ~ a", frame(), family="poisson").fit(scale="dev"),
    "glm_given_scale": lambda: fl.glm(
        "size ~ a", frame(), family=families.Gamma(families.links.Power(0.25))
    ).fit(scale=0.5),
    "glm_binary": lambda: fl.glm("yes ~ a + b", frame(), family="binomial").fit(),
    "grouped_min_chi2": lambda: few_trials().fit(method="min_chi2"),
    "grouped_berkson": lambda: few_trials().fit(method="min_logit_chi2"),
    "grouped_berkson_drop": lambda: few_trials().fit(method="min_logit_chi2", zero_cells="drop"),
    "ols_dummies": lambda: fl.ols("latent ~ 0 + g + a", frame()).fit(),
    "ols_no_constant": lambda: fl.ols("latent ~ 0 + a + b", frame()).fit(cov_type="HC2"),
    "wls_zero_weights": lambda: fl.WLS(frame().latent, regressors(), frame().w - 1).fit(),
    "discriminant_priors": lambda: fl.DiscriminantAnalysis(frame().yes, frame()[["a", "b"]]).fit(
        [0.3, 0.7]
    ),
    "discriminant_moments": lambda: fl.DiscriminantAnalysis.from_moments(
        [[0, 1], [1, 3]], [[1, 0.3], [0.3, 2]], [40, 60]
    ).fit(),
    "2sls_arrays": lambda: iv_arrays(fl.IV2SLS, weights=frame().w.to_numpy()).fit(
        cov_type="unadjusted", debiased=True
    ),
    "2sls_kernel": lambda: fl.IV2SLS.from_formula(IV, frame()).fit(cov_type="kernel"),
    "2sls_no_instruments": lambda: fl.IV2SLS.from_formula("latent ~ a + b", frame()).fit(),
    "iv_gmm_one_step": lambda: iv_arrays(fl.IVGMM).fit(iter_limit=1, initial_weight=np.eye(5)),
    "iv_gmm_iterated": lambda: fl.IVGMM.from_formula(
        IV, frame(), weight_type="clustered", clusters="firm", center=True
    ).fit(iter_limit=50, tol=1e-14),
    "iv_gmm_unadjusted": lambda: iv_arrays(fl.IVGMM, weight_type="unadjusted").fit(debiased=True),
    "iv_cue_kernel": lambda: fl.IVGMMCUE.from_formula(IV, frame(), weight_type="kernel").fit(
        cov_type="kernel", bandwidth=3
    ),
    "sur_restricted": lambda: system().fit(restrictions="p_b = q_b + 0.1", iterate=True),
    "sur_ols": lambda: system().fit("ols", cov_type="unadjusted", debiased=True),
    "sur_logit_binomial": lambda: logit_system().fit("binomial", common_slopes=True),
    "gmm_one_step": lambda: gmm().fit("one_step", initial_weight=np.diag([1, 2, 3])),
    "gmm_two_step": lambda: gmm(jacobian=saved.moments_jacobian).fit(weight=fl.HAC()),
    "gmm_iterated": lambda: gmm(freq_weights="w").fit("iterated", "cluster", True, groups="firm"),
    "gmm_cue": lambda: fl.GMM(saved.moments, user_data(), [0, 0]).fit("cue", cov_type="HC1"),
    "gmm_on_a_bound": lambda: gmm().fit(bounds={"slope": (None, 0.1)}, starts=2),
    "gmm_rowwise": lambda: row_gmm(fl.rowwise(saved.row_moments)).fit(),
    "gmm_decorated": lambda: row_gmm(saved.decorated_moments).fit(),
    "m_estimator": lambda: fl.MEstimator(saved.poisson_loss, frame(), START).fit(),
    "pseudo_ml": lambda: pseudo_ml("poisson").fit(),
    "pseudo_ml_alpha": lambda: pseudo_ml("negative_binomial").fit("qgpml"),
    "pseudo_ml_variance": lambda: pseudo_ml("gaussian").fit("qgpml", variance=saved.variance),
    "pseudo_ml_squares": lambda: pseudo_ml("negative_binomial").fit(
        "qgpml", variance=saved.variance
    ),
    "pseudo_ml_two_outcomes": lambda: fl.PseudoML(
        frame()[["latent", "other"]], saved.two_means, user_data(), [0, 0, 0]
    ).fit("qgpml"),
}

# What else a release could pickle.
OBJECTS = {
    "model": logit,
    "iv_model": lambda: iv_arrays(fl.IVGMMCUE, weight_type="kernel", bandwidth=2),
    "user_model": gmm,
    "test": lambda: logit().fit().test("a = 0"),
    "t_test": lambda: logit().fit().t_test("a = 1, b = 0"),
    "exogeneity_tests": lambda: FITS["2sls"]().exogeneity_tests(),
    "summary": lambda: logit().fit().summary(),
    "iv_summary": lambda: FITS["2sls"]().summary,
    "margins": lambda: logit().fit().get_margeff(),
    "margins_by_class": lambda: FITS["multinomial"]().get_margeff("mean"),
    "margins_by_row": lambda: logit().fit().get_margeff("all"),
    "bootstrap": lambda: logit().fit().bootstrap(20, seed=1),
    "selection": lambda: fl.stepwise(fl.ols("latent ~ a + b + z1", frame())),
    "invariance_check": lambda: fl.invariance_check(logit().fit(), "b = 0", "a"),
    "logit_vs_da": lambda: fl.logit_vs_da(frame().yes, frame()[["a"]], seed=1, replications=19),
    "many_fits": lambda: fl.fit_many(fl.Logit, arrays("yes", "also"), regressors().to_numpy()),
    "confidence_region": lambda: logit_system().fit().confidence_region(),
    "hac": lambda: fl.HAC("parzen", 4.0),
    "family": lambda: families.NegativeBinomial("sqrt", 0.5),
    "link": lambda: families.links.Power(0.25),
    "classifier": lambda: classifier(LogisticRegression, "grade"),
    "discriminant_classifier": lambda: classifier(LinearDiscriminantAnalysis, "grade"),
}

# What it could not.
UNPICKLED = {
    "prediction": lambda: logit().fit().get_prediction(),
    "linear_prediction": lambda: FITS["ols"]().get_prediction(),
    "first_stage": lambda: FITS["2sls"]().first_stage,
    "table": lambda: logit().fit().summary().tables[1],
}

EVERYTHING = FITS | OBJECTS | UNPICKLED
