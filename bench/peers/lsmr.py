"""pyfixest with its solver for poorly connected designs."""

from pyfixest import LsmrDemeaner

from . import pyfixest


def absorbed(*arguments):
    return pyfixest.absorbed(*arguments, demeaner=LsmrDemeaner())
