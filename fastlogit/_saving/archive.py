"""The file: a header with the format's number, then a zip archive of JSON and .npy members."""

import io
import json
import os
import pickle
import secrets
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from . import code
from .values import Section

# Every format starts with these, so that any release can say that a file is too new for it.
MAGIC = b"fastlogit\n"
VERSION_FIELD = struct.Struct(">I")
# What zipfile raises for damage, besides its own error.
_DAMAGE = (zlib.error, EOFError, KeyError, NotImplementedError, OSError, RuntimeError, ValueError)


class DamagedFileError(ValueError):
    """A file starts as a saved fit does, but is not whole."""


class _Forward(io.RawIOBase):
    """A file that is only ever written forward, as a pipe or a gzip file must be."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.position = 0

    def write(self, content: Any) -> int:
        size = memoryview(content).nbytes
        self.file.write(content)
        self.position += size
        return size

    def tell(self) -> int:
        return self.position


def _code_entry(value: Any) -> dict[str, Any] | bytes:
    """Return the name of a function or class; or else, for an unknown object, its pickle."""
    if (found := code.public_name(value)) is not None:
        return {"module": found[0], "name": found[1]}
    try:
        return pickle.dumps(value, protocol=5)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"this fit refers to something that cannot be saved ({error}). Define its functions "
            "at the top level of a module; a user's model can also be saved with remove_data=True."
        ) from None


def _members(name: str, section: Section) -> dict[str, Any]:
    """Return a section's members by name: each is text, bytes or an array."""
    members: dict[str, Any] = {f"{name}/{j}.npy": array for j, array in enumerate(section.arrays)}
    entries: list[Any] = []
    for j, entry in enumerate(map(_code_entry, section.code)):
        if isinstance(entry, bytes):
            entries.append({"pickle": f"{name}/{j}.pickle"})
            members[f"{name}/{j}.pickle"] = entry
        else:
            entries.append(entry)
    index = {"content": section.document, "arrays": len(section.arrays), "code": entries}
    return {f"{name}/index.json": json.dumps(index, allow_nan=False), **members}


def _write_members(file: IO[bytes], version: int, members: dict[str, Any]) -> None:
    forward = _Forward(file)
    forward.write(MAGIC + VERSION_FIELD.pack(version))
    with zipfile.ZipFile(forward, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # its fixed date gives equal fits equal files
            if isinstance(content, np.ndarray):
                is_large = content.nbytes > zipfile.ZIP64_LIMIT // 2
                with archive.open(member, "w", force_zip64=is_large) as out:
                    np.lib.format.write_array(out, content, allow_pickle=False)
            else:
                archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _replace(path: Path, write: Callable[[IO[bytes]], None]) -> None:
    """Write a file beside its place, and move it there only once it is whole and on the disk."""
    draft = path.with_name(f".fastlogit-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as out:
            write(out)
            out.flush()
            os.fsync(out.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    except OSError as error:
        if error.filename is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # not the draft's name
    finally:
        draft.unlink(missing_ok=True)


def write(file: Any, version: int, fit: Section, rows: Section | None) -> None:
    """Write the sections to a path or an open binary file."""
    members = _members("fit", fit)
    if rows is not None:
        members |= _members("rows", rows)
    if hasattr(file, "write"):
        _write_members(file, version, members)
    else:
        _replace(Path(file).resolve(), lambda out: _write_members(out, version, members))


def _read_code(archive: zipfile.ZipFile, entry: dict[str, str]) -> Any:
    if "pickle" not in entry:
        return code.find(entry["module"], entry["name"])
    try:
        return pickle.loads(archive.read(entry["pickle"]))
    except (AttributeError, ImportError) as error:
        raise code.MissingCodeError(
            f"the saved fit holds an object whose class must be defined first: {error}"
        ) from None


def _read_section(archive: zipfile.ZipFile, name: str) -> Section:
    index = json.loads(archive.read(f"{name}/index.json"))
    arrays = []
    for j in range(index["arrays"]):
        with archive.open(f"{name}/{j}.npy") as member:
            arrays.append(np.lib.format.read_array(member, allow_pickle=False))
    return Section(index["content"], arrays, [_read_code(archive, e) for e in index["code"]])


def read(file: IO[bytes]) -> tuple[Section, Section | None]:
    """Return the sections of a seekable file, after checking every member's checksum."""
    start = file.tell()
    try:
        with zipfile.ZipFile(file) as archive:
            # zipfile reads from the end, so of two fits in one file it would find the second.
            if archive.getinfo("fit/index.json").header_offset != start:
                raise DamagedFileError
            if archive.testzip() is not None:
                raise DamagedFileError
            has_rows = "rows/index.json" in archive.namelist()
            fit = _read_section(archive, "fit")
            return fit, _read_section(archive, "rows") if has_rows else None
    except code.MissingCodeError:
        raise
    except (zipfile.BadZipFile, *_DAMAGE) as error:
        raise DamagedFileError from error
