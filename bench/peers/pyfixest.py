import pyfixest

from .fereg import absorbing


def factors(table, names):
    return absorbing(pyfixest, table, names)
