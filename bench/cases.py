"""The benchmark cases, and the ratios that they should reach."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from scipy import special

from . import data, scripts


class Case(NamedTuple):
    name: str
    title: str
    task: str  # the function that each adapter in `peers` has for it
    make: Callable
    peers: tuple[str, ...]
    must: float
    aim: float
    reference: str | None = "statsmodels"  # run tightly; None takes the first peer's own answer
    unlike: str = ""  # a key of `UNLIKE`
    target_peer: str | None = None  # `must` and `aim` are against this one, and not the fastest


# The ways in which the two sides of a case do not do the same work.
UNLIKE = {
    "batch": "One call of `fit_many` against a Python loop over single fits.",
    "compiled": "Numba's compilation of the user's function, a second or two, is left out.",
    "absorbed": "fereg and pyfixest absorb the factors, and so give no errors for their levels.",
    "no errors": "scikit-learn gives no standard errors.",
    "no test": "fereg gives no test of exogeneity.",
    "stops short": "The peer's optimiser stops short of the optimum, at its defaults.",
}

LOGIT_PEERS = ("statsmodels", "sklearn", "glum", "rustystats", "fereg", "pyfixest")
PANEL_PEERS = ("fereg", "pyfixest", "lsmr")
SM = ("statsmodels",)
LM = ("linearmodels",)
R = ("r",)
LARGE_BINARY = partial(data.binary, 1_000_000, 20)
SMALL_BINARY = partial(data.binary, 300, 2)


def logit(name, rows, columns, must, aim):
    make = partial(data.binary, rows, columns)
    title = f"Logit, {rows:,} by {columns}"
    return Case(f"logit-{name}", title, "logit", make, LOGIT_PEERS, must, aim)


def on_flights(name, title, factors, must, aim):
    make = partial(data.flights, *factors.split())
    peers = ("fereg", "pyfixest", "glum")
    return Case(f"flights-{name}", title, "factors", make, peers, must, aim, "newton", "absorbed")


def on_panel(name, title, design, outcome, must, aim, **settings):
    make = partial(data.panel, design, outcome, **settings)
    # On a poorly connected design pyfixest's default solver, and its logit, take over 10 seconds.
    peers = PANEL_PEERS
    if design != "easy":
        peers = ("fereg", "lsmr") if outcome == "ols" else ("fereg",)
    return Case(f"panel-{outcome}-{name}", title, "absorbed", make, peers, must, aim, "fereg")


def in_backend(script, title, make, must, aim, unlike=""):
    """Time one of `scripts` with `accelerate()` on, against the same with it off."""
    name = f"backend-{script}"
    prepare = getattr(scripts, script)
    return Case(
        name, title, "script", lambda: (prepare, *make()), ("alone",), must, aim, "alone", unlike
    )


# A case is easier to read on a few lines than with a line for each field.
# fmt: off
GROUPS = {
    "dense": [
        logit("1Mx20", 1_000_000, 20, 10, 25),
        logit("5Mx5", 5_000_000, 5, 15, 40),
        logit("200kx100", 200_000, 100, 4, 10),
        Case("probit", "Probit, 1,000,000 by 20", "probit", partial(LARGE_BINARY, special.ndtr),
             ("statsmodels", "pyfixest"), 20, 50, target_peer="statsmodels"),
        Case("margins", "Average marginal effects, 1,000,000 by 20", "margins",
             LARGE_BINARY, SM, 200, 500),
        Case("hac", "Bartlett HAC, 1,000,000 by 20, 100 lags", "hac",
             partial(data.series, 1_000_000, 20), SM, 200, 800),
        Case("bivariate", "Bivariate logit, 100,000 by 6 twice", "bivariate",
             data.bivariate, R, 100, 400, "r"),
        Case("ordered", "Ordered logit, 100,000 by 10, 5 levels", "ordered",
             data.ordered, ("r", "statsmodels"), 80, 250, "r"),
        Case("multinomial", "Multinomial logit, 100,000 by 11, 5 classes", "multinomial",
             data.multinomial, ("sklearn", "statsmodels"), 8, 25),
        Case("tobit", "Tobit, 1,000,000 by 11", "tobit", data.censored, R, 80, 250, "r"),
        Case("2sls", "2SLS and Wu-Hausman, 100,000 rows, 13 instruments", "two_stage",
             data.instrumented, (*LM, "fereg"), 60, 200, None, "no test", "linearmodels"),
        Case("cue", "Linear CUE, 100,000 rows, 13 instruments", "cue",
             data.instrumented, LM, 50, 200, "linearmodels"),
        Case("cue-20-lags", "Linear CUE, 20 Bartlett lags", "cue_hac",
             data.instrumented, LM, 200, 1000, "linearmodels"),
        Case("rowwise-cue", "A user's own CUE with HAC, 4,000 rows", "rowwise_cue",
             data.counts, R, 30, 100, "r", "compiled"),
        Case("start-up", "Import and a first fit", "start_up", SMALL_BINARY, SM, 4, 10),
    ],
    "factors": [
        on_flights("150", "Flights, 152 columns", "carrier origin dest month hour", 1, 3),
        on_flights("500", "Flights, 505 columns", "carrier origin dest date hour", 1, 3),
        on_flights("4400", "Flights, 4,403 columns", "tailnum date", 0.3, 1),
        Case("one-hot", "Ridge logit, one-hot 1,000,000 by 300", "ridge",
             data.one_hot, ("sklearn", "lbfgs", "glum"), 4, 15, "newton"),
    ],
    "panels": [
        on_panel("easy", "Panel OLS, easy", "easy", "ols", 1, 2),
        on_panel("hard", "Panel OLS, hard", "hard", "ols", 1, 2),
        on_panel("movers", "Panel OLS, movers", "movers", "ols", 1, 2),
        on_panel("ten", "Panel OLS, easy, ten regressors", "easy", "ols", 1, 2, slopes=10),
        on_panel("easy", "Panel logit, easy", "easy", "logit", 1.5, 4),
        on_panel("hard", "Panel logit, hard", "hard", "logit", 1.5, 4),
        on_panel("person", "Panel logit, person effects", "easy", "logit", 2, 6,
                 factors=["person"]),
        Case("panel-poisson", "Poisson on the flights: plane, date, destination", "absorbed",
             data.delays, PANEL_PEERS, 1, 3, "fereg"),
        Case("conditional-20k", "Conditional logit, 20,000 by 5", "conditional",
             partial(data.matched, 20_000), (*SM, *R), 300, 1000, "r", target_peer="statsmodels"),
        Case("conditional-1M", "Conditional logit, 1,000,000 by 5", "conditional",
             partial(data.matched, 1_000_000), R, 30, 100, "r"),
    ],
    "inference": [
        Case("wild-bootstrap", "Wild bootstrap, 100,000 by 10, 50 clusters", "wild",
             partial(data.clustered, 100_000), ("wildboottest",), 30, 100, None),
        Case("cr2", "CR2, 20,000 by 10, 50 clusters", "cr2",
             partial(data.clustered, 20_000), R, 100, 400, None),
        Case("anderson-rubin", "Anderson-Rubin set, 100,000 rows, 13 instruments", "weak_set",
             data.instrumented, ("ivmodels",), 10, 50, None),
    ],
    "simulation": [
        Case("logit-300x2", "One logit, 300 by 2", "logit", SMALL_BINARY, SM, 7, 15),
        Case("simulate", "`simulate`, 2,000 logits and their p-values", "simulation",
             lambda: (2000,), SM, 5, 10, None),
        Case("many-logits", "10,000 logits, 300 by 2", "many_logits",
             partial(data.batch, 10_000, 300, 2), SM, 100, 400, None, "batch"),
        Case("many-2sls", "10,000 fits of 2SLS with Wu-Hausman, 200 rows", "many_two_stage",
             data.instrumented_batch, LM, 500, 2000, None, "batch"),
    ],
    "backend": [
        in_backend("logit", "`sm.Logit` and its summary, 1,000,000 by 20", LARGE_BINARY, 6, 15),
        in_backend("clustered_logit", "The same with 10,000 clusters", LARGE_BINARY, 6, 15),
        in_backend("poisson", "Poisson `sm.GLM` and its summary, 1,000,000 by 20",
                   data.events, 6, 15),
        in_backend("clustered_poisson", "The same with 10,000 clusters", data.events, 6, 15),
        in_backend("margins", "`get_margeff` on the logit", LARGE_BINARY, 50, 200),
        in_backend("ordered", "`OrderedModel`, 100,000 by 10", data.ordered, 100, 400),
        in_backend("flights", "`smf.logit` on the flights, 151 columns",
                   data.flights_with_a_maximum, 2, 6),
        in_backend("cue", "`IVGMMCUE`, 100,000 rows, 13 instruments", data.instrumented, 6, 20),
        in_backend("classifier", "`LogisticRegression`, 1,000,000 by 20",
                   LARGE_BINARY, 8, 25, "stops short"),
        in_backend("small_logit", "`sm.Logit`, 300 by 2", SMALL_BINARY, 1, 2),
    ],
}
# fmt: on
CASES = [case for cases in GROUPS.values() for case in cases]
