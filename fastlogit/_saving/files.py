"""Saving, loading and pickling, in the present format and from every earlier one."""

import io
import sys
from functools import cache
from pathlib import Path
from typing import IO, Any

from . import schema  # noqa: F401  # registers the records of the layers below
from .records import from_tree, to_tree

# The other modules are imported on first use, as most programs never save a fit.

# A change to a tag, a key or its meaning needs a new number, and an upgrade of the older trees.
VERSION = 2


@cache
def _declare_all_records() -> None:
    """Import every public name, as each family of models declares its own tags."""
    package = sys.modules["fastlogit"]
    for name in package.__all__:
        getattr(package, name)


def restored(tree: Any) -> Any:
    """Return the object of a tree that was read from a file or a pickle."""
    _declare_all_records()
    return from_tree(tree)


def without_rows(value: Any) -> Any:
    """Return a copy of a model or its results that holds nothing that grows with the rows."""
    return from_tree(to_tree(value), with_rows=False)


def save(results: object, file: Any, with_rows: bool) -> None:
    """Write results to a path or an open binary file."""
    from . import archive, values

    archive.write(file, VERSION, *values.encode(to_tree(results), with_rows))


def _refuse_newer(version: int) -> None:
    if version > VERSION:
        raise ValueError(
            f"this was saved by a newer fastlogit, in format {version}; this one reads formats up "
            f"to {VERSION}. Upgrade fastlogit."
        )


def _read_tree(file: IO[bytes], name: Any) -> Any:
    from . import archive, format1, values

    if not archive.MAGIC.startswith(file.read(len(archive.MAGIC))):
        raise ValueError(f"{name} was not written by save; open a pickle with pickle.load")
    field = file.read(archive.VERSION_FIELD.size)
    try:
        if len(field) < archive.VERSION_FIELD.size:
            raise archive.DamagedFileError
        (version,) = archive.VERSION_FIELD.unpack(field)
        _refuse_newer(version)
        if version == 1:
            return format1.read(file)
        sections = archive.read(file)
        try:
            return values.decode(*sections)
        except IndexError:  # the archive's directory has lost the section of the rows
            raise archive.DamagedFileError from None
    except archive.DamagedFileError:
        raise ValueError(f"{name} is truncated or damaged") from None


def load(file: Any) -> Any:
    """Open the results that `Results.save` wrote, with this release or an earlier one.

    Load only files that you trust. A formula is Python code, which runs when the fit predicts.
    The modules of any functions that the fit uses are imported. A file of format 1 is a pickle,
    and so is an object of your own type that a formula or your own model refers to.

    Parameters
    ----------
    file : path or binary file

    Returns
    -------
    Results
        Of the class that the model's ``fit`` returned.
    """
    if hasattr(file, "read"):
        return restored(_read_tree(io.BytesIO(file.read()), getattr(file, "name", "the file")))
    with Path(file).open("rb") as opened:
        seekable = opened if opened.seekable() else io.BytesIO(opened.read())
        return restored(_read_tree(seekable, file))


def pickled(value: Any) -> tuple[Any, ...]:
    """Return what `__reduce__` must. The pickler deals with users' functions, as it knows best."""
    from . import values

    fit, rows = values.encode(to_tree(value), with_rows=True)
    return _unpickle, (VERSION, tuple(fit), None if rows is None else tuple(rows))


def _unpickle(version: int, *sections: Any) -> Any:
    from . import values

    _refuse_newer(version)
    fit, rows = sections
    rows = None if rows is None else values.Section(*rows)
    return restored(values.decode(values.Section(*fit), rows))


# Pickles name this function, so they find it in the one module that will never move.
_unpickle.__module__ = "fastlogit"
