"""The benchmark cases and the ratios that they should reach."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from scipy import special

from . import data, scripts


class Case(NamedTuple):
    name: str
    task: str
    make: Callable
    peers: tuple[str, ...]
    must: float
    aim: float
    reference: str = "statsmodels"


LOGIT_PEERS = ("statsmodels", "sklearn", "glum", "rustystats")
FACTOR_PEERS = ("fereg", "pyfixest", "glum")
PANEL_PEERS = ("fereg", "pyfixest", "lsmr")
SM, LM = ("statsmodels",), ("linearmodels",)
ALONE = ("alone",)
LARGE_BINARY = partial(data.binary, 1_000_000, 20)


def on_flights(name, factors, must, aim):
    return Case(name, "factors", partial(data.flights, *factors), FACTOR_PEERS, must, aim, "newton")


def on_panel(design, outcome, must, aim, name=None, **settings):
    make = partial(data.panel, design, outcome, **settings)
    # On a poorly connected design pyfixest's default solver, and its logit, take over 10 seconds.
    peers = PANEL_PEERS
    if design != "easy":
        peers = ("fereg", "lsmr") if outcome == "ols" else ("fereg",)
    return Case(f"panel-{outcome}-{name or design}", "absorbed", make, peers, must, aim, "fereg")


def in_backend(name, script, make, must, aim):
    """Time one of `scripts` with `accelerate()` on, against the same with it off."""
    return Case(f"backend-{name}", "script", lambda: (script, *make()), ALONE, must, aim, "alone")


CASES = [
    on_flights("flights-150", ["carrier", "origin", "dest", "month", "hour"], 1, 3),
    on_flights("flights-500", ["carrier", "origin", "dest", "date", "hour"], 1, 3),
    on_flights("flights-4400", ["tailnum", "date"], 0.3, 1),
    Case("one-hot-1Mx300", "ridge", data.one_hot, ("sklearn", "lbfgs", "glum"), 4, 15, "newton"),
    on_panel("easy", "ols", 1, 2),
    on_panel("hard", "ols", 1, 2),
    on_panel("movers", "ols", 1, 2),
    on_panel("easy", "ols", 1, 2, "ten", slopes=10),
    on_panel("easy", "logit", 1.5, 4),
    on_panel("hard", "logit", 1.5, 4),
    on_panel("easy", "logit", 2, 6, "person", factors=["person"]),
    Case("panel-poisson", "absorbed", data.delays, PANEL_PEERS, 1, 3, "fereg"),
    Case("conditional-20kx5", "conditional", partial(data.matched, 20_000), SM, 300, 1000, "r"),
    Case("conditional-1Mx5", "conditional", partial(data.matched, 10**6), ("r",), 30, 100, "r"),
    in_backend("logit", scripts.logit, LARGE_BINARY, 6, 15),
    in_backend("logit-clustered", scripts.clustered_logit, LARGE_BINARY, 6, 15),
    in_backend("poisson", scripts.poisson, data.events, 6, 15),
    in_backend("poisson-clustered", scripts.clustered_poisson, data.events, 6, 15),
    in_backend("margins", scripts.margins, LARGE_BINARY, 50, 200),
    in_backend("ordered", scripts.ordered, data.ordered, 100, 400),
    in_backend("flights", scripts.flights, data.flights_with_a_maximum, 2, 6),
    in_backend("cue", scripts.cue, data.instrumented, 6, 20),
    in_backend("sklearn", scripts.classifier, LARGE_BINARY, 8, 25),
    in_backend("300x2", scripts.small_logit, partial(data.binary, 300, 2), 1, 2),
    Case(
        "wild-bootstrap",
        "wild",
        partial(data.clustered, 100_000),
        ("wildboottest",),
        30,
        100,
        "wildboottest",
    ),
    Case("cr2", "cr2", partial(data.clustered, 20_000), ("r",), 100, 400, "r"),
    Case("anderson-rubin", "weak_set", data.instrumented, ("ivmodels",), 10, 50, "ivmodels"),
    Case("logit-1Mx20", "logit", lambda: data.binary(1_000_000, 20), LOGIT_PEERS, 10, 25),
    Case("logit-5Mx5", "logit", lambda: data.binary(5_000_000, 5), LOGIT_PEERS, 15, 40),
    Case("logit-200kx100", "logit", lambda: data.binary(200_000, 100), LOGIT_PEERS, 4, 10),
    Case("probit-1Mx20", "probit", lambda: data.binary(1_000_000, 20, special.ndtr), SM, 15, 40),
    Case("logit-300x2", "logit", lambda: data.binary(300, 2), SM, 7, 15),
    Case("simulate", "simulation", lambda: (2000,), SM, 5, 10),
    Case("10000-logits", "many_logits", lambda: data.batch(10_000, 300, 2), SM, 100, 400),
    Case("10000-2sls", "many_two_stage", data.instrumented_batch, LM, 500, 2000, "linearmodels"),
    Case("margins-1Mx20", "margins", lambda: data.binary(1_000_000, 20), SM, 100, 500),
    Case("hac-1Mx20", "hac", lambda: data.series(1_000_000, 20), SM, 50, 300),
    Case("bivariate-100kx6", "bivariate", data.bivariate, ("r",), 50, 200, "r"),
    Case("ordered-100kx10", "ordered", data.ordered, SM, 100, 400, "r"),
    Case("multinomial-100kx11", "multinomial", data.multinomial, ("sklearn",), 5, 15),
    Case("tobit-1Mx11", "tobit", data.censored, ("r",), 30, 100, "r"),
    Case("2sls-wu-hausman", "two_stage", data.instrumented, LM, 20, 100, "linearmodels"),
    Case("cue", "cue", data.instrumented, LM, 50, 200, "linearmodels"),
    Case("cue-20-lags", "cue_hac", data.instrumented, LM, 200, 1000, "linearmodels"),
    Case("rowwise-cue", "rowwise_cue", data.counts, ("r",), 30, 100, "r"),
    Case("start-up", "start_up", lambda: data.binary(300, 2), SM, 2, 5),
]
