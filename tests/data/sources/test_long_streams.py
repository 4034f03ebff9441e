"""Streams that are long enough for a pilot, and what follows their fits."""

import shutil
import sys

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest

import fastlogit as fl
from fastlogit._data.sources.parquet import ParquetPartitions
from fastlogit._util import progress
from tests.checks import close

ROWS = 120_000


def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(50, 9, ROWS), "b": rng.lognormal(size=ROWS)})
    index = (data.a - 50) / 12 - data.b / 5
    latent = index + rng.logistic(size=ROWS)
    return data.assign(
        y=latent > 0,
        word=np.where(latent > 0, "yes", "no"),
        two=1 + (latent > 0),
        seldom=1 * (latent > 6.5),
        grade=np.digitize(latent, [-1, 1]) * 10,
        count=rng.poisson(np.exp(index / 2)),
        floor=np.maximum(latent, 0),
        rare=1 * (np.arange(ROWS) // 12 == 777),
        twice=2 * data.a,
        gaps=data.b.mask(rng.random(ROWS) < 0.02),
        w=rng.integers(0, 4, ROWS),
    )


DATA = frame()


def written(data, folder):
    data.to_parquet(folder / "rows.parquet", row_group_size=25_000)
    return ds.dataset(folder)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return written(DATA, tmp_path_factory.mktemp("long"))


def same(found, expected):
    errors = np.ravel(expected.bse)
    close(np.ravel(found.params) / errors, np.ravel(expected.params) / errors, 0, 1e-6)
    close(np.ravel(found.bse), errors, 1e-6)
    close(found.llf, expected.llf, 1e-11)
    assert found.converged


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (fl.logit, "y ~ a + b", {}),
        (fl.logit, "word ~ a + b", {}),
        (fl.logit, "two ~ a + gaps", {}),
        (fl.logit, "seldom ~ a + b", {}),
        (fl.logit, "y ~ a + np.log(b) + rare", {}),
        (fl.probit, "y ~ a + b - 1", {"freq_weights": "w"}),
        (fl.poisson, "count ~ a", {"exposure": "b"}),
        (fl.mnlogit, "grade ~ a + b", {}),
        (fl.OrderedModel.from_formula, "grade ~ a + b", {}),
        (fl.Tobit.from_formula, "floor ~ a + b", {}),
    ],
)
def test_a_fit_from_a_pilot_equals_that_in_memory(dataset, model, formula, options):
    found, expected = (model(formula, data, **options).fit() for data in (dataset, DATA))
    same(found, expected)
    close(found.llnull, expected.llnull, 1e-11)


def test_rows_sorted_by_their_outcome(tmp_path):
    found = fl.logit("y ~ a + b", written(DATA.sort_values(["y", "a"]), tmp_path)).fit()
    same(found, fl.logit("y ~ a + b", DATA).fit())


def test_a_pilot_hides_neither_collinearity_nor_separation(dataset):
    with pytest.raises(fl.CollinearityError, match="twice"):
        fl.logit("y ~ a + twice", dataset).fit()
    with pytest.warns(fl.SeparationWarning, match="seldom"):
        fl.logit("y ~ a + seldom", dataset).fit()


def test_a_plain_logit_reads_its_file_at_most_four_times(dataset, monkeypatch):
    passes = []
    read = ParquetPartitions.results
    monkeypatch.setattr(
        ParquetPartitions, "results", lambda *arguments: passes.append(1) or read(*arguments)
    )
    fl.logit("y ~ a + b", dataset).fit().summary()
    assert 2 <= len(passes) <= 4


def test_a_fit_prints_and_saves_after_its_files_are_gone(tmp_path):
    (folder := tmp_path / "data").mkdir()
    dataset = written(DATA, folder)
    builds = [(fl.logit, "y ~ a + b"), (fl.poisson, "count ~ a"), (fl.ols, "floor ~ a")]
    fits = [model(formula, dataset).fit() for model, formula in builds]
    shutil.rmtree(folder)
    for fit, (model, formula) in zip(fits, builds, strict=True):
        expected = model(formula, DATA).fit()
        fit.save(tmp_path / "fit")
        for each in (fit, fl.load(tmp_path / "fit")):
            assert str(each.summary().tables[1]) == str(expected.summary().tables[1])
            close(each.predict(DATA[:3]), expected.predict(DATA[:3]), 1e-7)
        with pytest.raises(fl.DataError, match=r"rows\.parquet"):
            fit.get_robustcov_results("HC0")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_fit_has_one_bar_and_a_log_has_none(dataset, is_terminal, monkeypatch, capsys):
    model = fl.logit("y ~ a + b", dataset)
    bars = []
    make = progress.progress_bar
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "progress_bar", lambda *given: bars.append(1) or make(*given))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    model.fit(cov_type="HC1")
    assert len(bars) == 1
    assert ("parts" in capsys.readouterr().err) == is_terminal
