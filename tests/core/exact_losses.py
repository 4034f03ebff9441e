"""Each loss's value by its textbook formula in high precision, and points over its whole range."""

from collections.abc import Callable
from itertools import product
from math import inf
from typing import NamedTuple

import mpmath as mp


class Case(NamedTuple):
    loss: str
    options: tuple
    value: Callable  # of the linear predictors and then the outcomes
    etas: list
    outcomes: list
    digits: int = 130  # enough for the formula's own cancellation
    transform: str = "plain"


def both_signs(*sizes):
    return sorted({sign * size for size in sizes for sign in (-1, 1)})


def grid(*axes):
    return list(product(*axes))


def logistic(z):
    return 1 / (1 + mp.exp(-z))


def between(cdf, low, high):
    """Return cdf(high) - cdf(low) for a symmetric distribution, from the nearer tail."""
    if low + high > 0:
        low, high = -high, -low
    return (1 if high == inf else cdf(high)) - (0 if low == -inf else cdf(low))


def binary(cdf, survival):
    return lambda eta, y: (y and y * mp.log(cdf(eta))) + (y < 1 and (1 - y) * mp.log(survival(eta)))


def no_event(eta):
    return mp.exp(-mp.exp(eta))


def event(eta):
    return -mp.expm1(-mp.exp(eta))


def mean_at(eta, power):
    return mp.exp(eta) if power == 0 else eta ** (1 / mp.mpf(power))


def negative_binomial(eta, t, y):
    size = mp.exp(-t)
    rising = mp.loggamma(y + size) - mp.loggamma(size) + y * t
    return rising + y * eta - (y + size) * mp.log1p(mp.exp(eta + t))


def berkson(eta, share, trials):
    added = mp.mpf(0.5) if share in (0, 1) else 0
    share = (share * trials + added) / (trials + 2 * added)
    return (
        -(1 + 2 * added / trials)
        * share
        * (1 - share)
        * (mp.log(share / (1 - share)) - eta) ** 2
        / 2
    )


def ordered(cdf):
    def value(eta, first, second, y):
        cuts = [-inf, first, second, inf]
        return mp.log(between(cdf, cuts[int(y)] - eta, cuts[int(y) + 1] - eta))

    return value


def multinomial(first, second, y):
    return [0, first, second][int(y)] - mp.log(1 + mp.exp(first) + mp.exp(second))


def inside(mu, t, lower, upper):
    return between(mp.ncdf, (lower - mu) / mp.exp(t), (upper - mu) / mp.exp(t))


def log_density(mu, t, y):
    return mp.log(mp.npdf((y - mu) / mp.exp(t))) - t


def tobit(mu, t, y, lower, upper):
    if y <= lower:
        return mp.log(inside(mu, t, -inf, lower))
    return mp.log(inside(mu, t, upper, inf)) if y >= upper else log_density(mu, t, y)


def truncated(mu, t, y, lower, upper):
    return log_density(mu, t, y) - mp.log(inside(mu, t, lower, upper))


def truncated_mean(mu, t, y, lower, upper):
    low, high = (0 if mp.isinf(c) else mp.npdf((c - mu) / mp.exp(t)) for c in (lower, upper))
    return mu + mp.exp(t) * (low - high) / inside(mu, t, lower, upper)


def censored_mean(mu, t, y, lower, upper):
    mean = inside(mu, t, lower, upper) * truncated_mean(mu, t, y, lower, upper)
    if lower > -inf:
        mean += lower * inside(mu, t, -inf, lower)
    return mean + (upper * inside(mu, t, upper, inf) if upper < inf else 0)


def cook_gross_both(p, q, t):
    a, b = 1 / p - 1, 1 / q - 1
    return 1 / (1 + a + b + a * b * 2 * logistic(t))


def plackett_both(p, q, t):
    excess = mp.expm1(t)
    linear = 1 + excess * (p + q)
    return (
        2 * (1 + excess) * p * q / (linear + mp.sqrt(linear**2 - 4 * (1 + excess) * excess * p * q))
    )


def bivariate(both, kind):
    def value(eta1, eta2, t, y1, y2):
        p, q = logistic(eta1), logistic(eta2)
        p11 = both(p, q, t)
        cell = [[1 - p - q + p11, q - p11], [p - p11, p11]][int(y1)][int(y2)]
        if kind == 3:
            return (p11 - p * q) / mp.sqrt(p * (1 - p) * q * (1 - q))
        return mp.log(cell / [1, q if y2 else 1 - q, p if y1 else 1 - p][kind])

    return value


# Each family's variance, as the k and c of mean^k (1 + c mean); its value; outcomes.
FAMILIES = {
    "gaussian": ((0, 0), lambda y, mu: -((y - mu) ** 2) / 2, [-2, 0, 3]),
    "poisson": ((1, 0), lambda y, mu: y * mp.log(mu) - mu, [0, 3, 1e9]),
    "gamma": ((2, 0), lambda y, mu: -y / mu - mp.log(mu), [1e-9, 3, 1e9]),
    "inverse_gaussian": ((3, 0), lambda y, mu: 1 / mu - y / (2 * mu**2), [1e-9, 3, 1e9]),
    "negative_binomial": (
        (1, 0.5),
        lambda y, mu: y * mp.log(mu) - (y + 2) * mp.log1p(mu / 2),
        [0, 3, 1e9],
    ),
    "binomial": (
        (1, -1),
        lambda y, mu: y * mp.log(mu) + (1 - y) * mp.log1p(-mu),
        [0, 0.25, 1],
    ),
}
POWERS = (0, 1, -1, 0.5, -2)
MEANS = (1e-30, 1e-16, 1e-4, 0.3, 0.99, 2.5, 1e4, 1e16, 1e30)


def glm_case(family, power):
    variance, value, outcomes = FAMILIES[family]
    means = [mean for mean in MEANS if family != "binomial" or mean < 1]
    etas = [float(mp.log(mean)) if power == 0 else mean**power for mean in means]
    return Case(
        "glm",
        (power, *variance),
        lambda eta, y: value(y, mean_at(eta, power)),
        grid(etas),
        grid(outcomes),
        digits=250,
    )


WIDE = grid(both_signs(0, 1e-9, 0.5, 3, 9.3, 20, 36, 41, 100, 650))
NORMAL = grid(both_signs(0, 1e-9, 0.5, 3, 5, 9, 20, 38, 70, 200, 999, 1001, 1e5))
ZERO_ONE = grid([0, 1])
LOCATIONS = grid(both_signs(0.1, 2, 3.9, 9, 40, 300, 1e4), [-3, 0, 1.3, 6])
LIMITS = [(0, inf), (-inf, 1), (0, 1)]
CUTS = [(-1, 2), (0, 1e-3), (-30, 30)]
ORDERED = [(eta, *cuts) for eta in both_signs(0, 0.4, 5, 20, 45, 300) for cuts in CUTS]
BIVARIATE = grid([-120, -9, 0.3, 30], [-25, -0.2, 4, 110], [-40, -2, 0, 1, 30])
BINARY = {
    "logit": (binary(logistic, lambda eta: logistic(-eta)), WIDE),
    "probit": (binary(mp.ncdf, lambda eta: mp.ncdf(-eta)), NORMAL),
    "cloglog": (binary(event, no_event), WIDE[:-1]),
    "loglog": (binary(lambda eta: no_event(-eta), lambda eta: event(-eta)), WIDE[1:]),
}

CASES = {
    **{name: Case(name, (), *case, ZERO_ONE) for name, case in BINARY.items()},
    **{
        f"{name} of a share": Case(name, (), *case, [(0.25,)], transform="fractional")
        for name, case in BINARY.items()
    },
    "gaussian": Case("gaussian", (), lambda eta, y: -((y - eta) ** 2) / 2, WIDE, grid([-3, 1e9])),
    "poisson": Case("poisson", (), lambda eta, y: y * eta - mp.exp(eta), WIDE, grid([0, 3, 1e9])),
    **{f"{name}, power {p}": glm_case(name, p) for name in FAMILIES for p in POWERS},
    **{
        f"mean, power {p}": glm_case("poisson", p)._replace(
            loss="mean", options=(p,), value=lambda eta, p=p: mean_at(eta, p), outcomes=[()]
        )
        for p in POWERS
    },
    "identity": Case("identity", (), lambda eta: eta, WIDE, [()]),
    "negative_binomial": Case(
        "negative_binomial",
        (),
        negative_binomial,
        grid([-60, -9, 0, 2, 12, 30, 37, 46, 200], [-40, -14, -3, -2.2, 0.7, 5, 14]),
        grid([0, 1, 7, 400, 1e7, 1e13]),
        digits=200,
    ),
    "pearson_logit": Case(
        "pearson_logit",
        (),
        lambda eta, y: -((y - logistic(eta)) ** 2) / (2 * logistic(eta) * logistic(-eta)),
        WIDE[1:-1],
        grid([0, 0.3, 1]),
        digits=200,
    ),
    "berkson": Case("berkson", (0.5, 1), berkson, WIDE, grid([0, 0.25, 1], [4, 1e6])),
    "ordered logit": Case("ordered", (0,), ordered(logistic), ORDERED, grid([0, 1, 2])),
    "ordered probit": Case("ordered", (1,), ordered(mp.ncdf), ORDERED, grid([0, 1, 2])),
    "multinomial": Case(
        "multinomial",
        (0,),
        multinomial,
        grid(both_signs(0, 1, 25, 45, 600), [-700, -30, 0.5, 25, 500]),
        grid([0, 1, 2]),
    ),
    "tobit": Case("tobit", (), tobit, LOCATIONS, grid([0, 0.4, 1], [0], [1])),
    "truncated": Case(
        "truncated", (), truncated, LOCATIONS, [(y, *each) for y in (1e-6, 0.4) for each in LIMITS]
    ),
    **{
        name: Case("limited_response", (kind,), value, LOCATIONS, [(0, *each) for each in LIMITS])
        for kind, (name, value) in enumerate(
            [
                ("uncensored", lambda mu, t, y, *limits: mp.log(inside(mu, t, *limits))),
                ("truncated mean", truncated_mean),
                ("censored mean", censored_mean),
            ]
        )
    },
    **{
        f"{name}, {quantity}": Case(
            "bivariate",
            (form, kind),
            bivariate(both, kind),
            BIVARIATE,
            [grid([0, 1], [0, 1]), [(1, 0)], [(0, 0)], [(0, 0)]][kind],
            digits=250,
        )
        for form, (name, both) in enumerate(
            [("Cook-Gross", cook_gross_both), ("Plackett", plackett_both)]
        )
        for kind, quantity in enumerate(["joint", "given second", "given first", "correlation"])
    },
}
