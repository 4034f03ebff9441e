"""Record the checked-out code as a release: python -m tests.released <commit>."""

import io
import json
import pickle
import sys
import warnings
import zipfile

import fastlogit as fl

from . import ARCHIVES, FOLDER, RELEASES, catalogue, interface
from .figures import describe


def saved_bytes(fit, remove_data):
    file = io.BytesIO()
    fit.save(file, remove_data)
    return file.getvalue()


def write_interface(path, things):
    """Write one line for each name. Returned objects of one class are listed once."""
    entries = {
        name: interface.describe_export(thing) for name, thing in interface.exports().items()
    }
    classes = {type(thing): name for name, thing in reversed(things.items())}
    for name in classes.values():
        entries[f"returned {name}"] = {"members": interface.members(things[name])}
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def is_new(name, thing):
    """Tell whether an object has members for which no earlier release's figures stand."""
    known = set()
    for release in RELEASES:
        with zipfile.ZipFile(ARCHIVES / f"{release}.zip") as archive:
            known.update(json.loads(archive.read("figures.json")).get(name, ()))
    return not known.issuperset(describe(thing))


def write_archive(path, things):
    figures = {name: describe(thing) for name, thing in things.items() if is_new(name, thing)}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name in catalogue.FITS | catalogue.OBJECTS:
            archive.writestr(f"{name}.pickle", pickle.dumps(things[name]))
            figures[f"{name}.pickle"] = describe(pickle.loads(archive.read(f"{name}.pickle")))
        for name in catalogue.FITS:
            for member, remove_data in [(f"{name}.fit", False), (f"{name}.small.fit", True)]:
                archive.writestr(member, saved_bytes(things[name], remove_data))
                figures[member] = describe(fl.load(archive.open(member)))
        classes = {name: thing for name, thing in interface.exports().items() if callable(thing)}
        archive.writestr("exports.pickle", pickle.dumps(classes))
        archive.writestr("figures.json", json.dumps(figures))


warnings.simplefilter("ignore")
commit = sys.argv[1]
things = {name: make() for name, make in catalogue.EVERYTHING.items()}
write_interface(FOLDER / f"{commit}.json", things)
write_archive(ARCHIVES / f"{commit}.zip", things)
