import pyfixest

from .fastlogit import SLOPES
from .fereg import absorbing


def factors(table, names):
    return absorbed(table, "logit", "late", SLOPES, names)


def absorbed(*arguments, **settings):
    return absorbing(pyfixest, *arguments, **settings)
