"""Bring the pages' outputs, plots and speed figures up to date: python -m docs.tools [page ...]."""

import sys

import matplotlib as mpl

from . import examples, plots, speed

mpl.use("agg")
mpl.rcParams["figure.figsize"] = (6, 3.4)
for page in examples.PAGES:
    if page.stem in sys.argv[1:] or not sys.argv[1:]:
        page.write_text(speed.filled(page.read_text()))
        examples.refresh(page)
plots.save(speed.chart(), speed.CHART)
