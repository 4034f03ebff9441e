"""A program that ran on a release still runs, gets the same numbers, and opens what it saved."""

import json
import pickle
import zipfile
from functools import cache

import pytest

import fastlogit as fl

from . import ARCHIVES, FOLDER, RELEASES, catalogue, interface
from .figures import IGNORE_OUR_WARNINGS, assert_gives

pytestmark = IGNORE_OUR_WARNINGS

# Figures that these releases got wrong. Other tests hold their right values.
FIRST_RELEASES = ("8dbfe3e", "b8e3602")
CORRECTED = {
    "logit_sampled": ["aic", "bic"],  # they followed the weights' scale
    "logit_separated": ["get_margeff"],  # an infinite coefficient's effect had an error
    "logit_stepwise": ["model", "marginal_effects"],  # they named rejected variables
    "grouped_min_chi2": ["logit_chi2"],  # an extreme group's weight lacked its added trial
}
# A new fit differs for that reason too, but a saved one does not.
REFITTED_DIFFERENTLY = ["grouped_berkson"]


def corrected(release, name):
    return CORRECTED.get(name.partition(".")[0], []) if release in FIRST_RELEASES else []


@cache
def interface_of(release):
    return json.loads((FOLDER / f"{release}.json").read_text())


def read(release, member):
    with zipfile.ZipFile(ARCHIVES / f"{release}.zip") as archive:
        return archive.read(member)


@cache
def figures_of(release):
    return json.loads(read(release, "figures.json"))


def each(entries, keep):
    cases = [(release, name) for release in RELEASES for name in entries(release) if keep(name)]
    return pytest.mark.parametrize(("release", "name"), cases)


@each(interface_of, lambda name: name.startswith("fastlogit"))
def test_exported_names_and_signatures_stay(release, name):
    old = interface_of(release)[name]
    new = interface.describe_export(interface.exports()[name])
    assert interface.broken_calls(new.get("call", []), old.get("call", [])) == []
    assert interface.broken_members(new.get("members", {}), old.get("members", {})) == []
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))


@each(interface_of, lambda name: name.startswith("returned"))
def test_members_of_returned_objects_stay(release, name):
    new = interface.members(catalogue.EVERYTHING[name.removeprefix("returned ")]())
    assert interface.broken_members(new, interface_of(release)[name]["members"]) == []


@each(figures_of, lambda name: "." not in name)
def test_members_keep_their_meaning(release, name):
    expected = figures_of(release)[name]
    if release in FIRST_RELEASES and name in REFITTED_DIFFERENTLY:
        expected = {figure: expected[figure] for figure in ("nobs", "df_resid", "converged")}
    assert_gives(catalogue.EVERYTHING[name](), expected, corrected(release, name))


@each(figures_of, lambda name: name.endswith(".fit"))
def test_files_open_whole(release, name, tmp_path):
    (tmp_path / name).write_bytes(read(release, name))
    fit = fl.load(tmp_path / name)
    assert_gives(fit, figures_of(release)[name], ["test distance", *corrected(release, name)])
    assert "std err" in str(fit.summary())


@each(figures_of, lambda name: name.endswith(".pickle"))
def test_pickles_open_whole(release, name):
    # A fit's pickle holds what its file does, so the slow calls are left to the test above.
    slow = ["test", "test distance", "bootstrap", "marginal_effects", *corrected(release, name)]
    assert_gives(pickle.loads(read(release, name)), figures_of(release)[name], leave_out=slow)


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_classes_and_functions_are_found(release):
    for name, thing in pickle.loads(read(release, "exports.pickle")).items():
        assert thing == interface.exports()[name]


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda y, x, *, tol=1, **more: 0, "maxiter is gone"),
        (lambda x, y, maxiter=9, *, tol=1, **more: 0, "y has moved"),
        (lambda y, x, *, maxiter=9, tol=1, **more: 0, "maxiter has moved"),
        (lambda y, x, maxiter=9, *, tol=2, **more: 0, "tol has another default"),
        (lambda y, x, maxiter=9, *, tol=1: 0, "*more is gone"),
        (lambda y, x, maxiter=9, *, tol=1, seed, **more: 0, "seed is new and required"),
    ],
)
def test_the_guard_notices_a_break(changed, fault):
    old = interface.signature(lambda y, x, maxiter=9, *, tol=1, **more: 0)
    assert fault in interface.broken_calls(interface.signature(changed), old)
