import copy
import json
import pickle
import pickletools
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastlogit as fl
from fastlogit._saving import files
from tests import saved, zoo
from tests.checks import close

every_model = pytest.mark.parametrize("build", zoo.MODELS.values(), ids=zoo.MODELS)
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
INVALID_AT_ZERO = ("cook_gross", "truncated", "negative_binomial", "glm_gaussian")


def test_files_of_format_1_open_whole():
    with zipfile.ZipFile(Path(saved.__file__).with_name("format1.zip")) as archive:
        expected = json.loads(archive.read("figures.json"))
        for name, figures in expected.items():
            fit = fl.load(archive.open(f"{name}.fit"))
            found = saved.figures(fit)
            # These fits have no restricted estimate at zero, and the file holds 0 for the p-value.
            pvalue = 2 * np.size(fit.params) + 1
            invalid = [pvalue] if name in INVALID_AT_ZERO else []
            assert np.flatnonzero(np.isnan(found)).tolist() == invalid, name
            close(np.delete(found, invalid), np.delete(figures, invalid), 1e-6, 1e-9)
            assert "std err" in str(fit.summary())
        close(saved.figures(pickle.loads(archive.read("logit.pickle"))), expected["logit"])


@every_model
def test_a_round_trip_changes_nothing(build, tmp_path):
    data = zoo.frame().astype({"g": "category", "w": "Int64"})
    data.index = pd.MultiIndex.from_arrays(
        [data.g.astype(str), pd.date_range("2020", periods=400, tz="UTC")]
    )
    data.iloc[3, 0] = np.nan
    fit = build(data, "np.tanh(a) + scale(b) + g + w").fit(**CLUSTERED)
    near = zoo.flat(fit.params)[1] + zoo.flat(fit.bse)[1]
    fit.save(tmp_path / "fit")
    for again in (fl.load(tmp_path / "fit"), copy.deepcopy(fit)):
        assert str(again.summary()) == str(fit.summary())
        assert again.predict().index.equals(fit.predict().index)
        close(saved.figures(again, near), saved.figures(fit, near), 1e-9)
    close(again.marginal_effects({"g": "west"}), fit.marginal_effects({"g": "west"}), 1e-9)


@every_model
def test_without_data_the_size_ignores_the_rows(build):
    sizes = []
    for rows in (1000, 5000):
        fit = build(zoo.frame(rows), "center(a) + b + g").fit(**CLUSTERED)
        model, before, predicted = fit.model, str(fit.summary()), fit.predict(zoo.frame()[:3])
        fit.remove_data()
        sizes.append(len(dump := pickle.dumps(fit)))
        again = pickle.loads(dump)
        assert str(again.summary()) == before
        close(again.predict(zoo.frame()[:3]), predicted, 1e-12)
        assert again.wald_test(zoo.about(again, "b")).valid
    assert abs(sizes[1] - sizes[0]) < 50
    with pytest.raises(fl.DataError, match="removed"):
        again.predict()
    assert model.fit().converged
    names = [arg for _, arg, _ in pickletools.genops(dump) if isinstance(arg, str)]
    assert [name for name in names if name.startswith(("fastlogit", "pandas", "formulaic"))] == [
        "fastlogit"
    ]


def test_users_models(tmp_path):
    data = zoo.frame()
    fit = fl.GMM(lambda b, d: saved.moments(b, d), data, [0, 0]).fit()
    with pytest.raises(TypeError, match="remove_data=True"):
        fit.save(tmp_path / "fit")
    fit.save(tmp_path / "fit", remove_data=True)
    assert str(fl.load(tmp_path / "fit").summary()) == str(fit.summary())
    assert (tmp_path / "fit").stat().st_size < 5000


def test_damaged_newer_and_foreign_files(tmp_path, monkeypatch):
    path, fit = tmp_path / "fit", zoo.MODELS["logit"](zoo.frame()).fit()
    fit.save(path)
    whole = path.read_bytes()
    for content in (b"", whole[:5], whole[:20], whole[:-1], whole[:-9] + b"x" * 9):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            fl.load(path)
    path.write_text("a,b\n1,2")
    with pytest.raises(ValueError, match="not written by save"):
        fl.load(path)
    with monkeypatch.context() as patch:
        patch.setattr(files, "VERSION", 99)
        fit.save(path)
    with pytest.raises(ValueError, match="newer fastlogit"):
        fl.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("no space left")

    (path := tmp_path / "fit").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="no space"):
        zoo.MODELS["logit"](zoo.frame()).fit().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
