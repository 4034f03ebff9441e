"""A tree of records as JSON values, with its arrays and any user's code beside them."""

import datetime
import decimal
import math
import re
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from fastlogit._util.types import Array

from .code import import_module
from .records import Record, Rows

# Values from these libraries are taken apart by `frames`, which is slow to import.
_FRAME_LIBRARIES = ("pandas", "polars", "pyarrow")


class Section(NamedTuple):
    """A JSON value, and the lists that it refers to by position."""

    document: Any
    arrays: list[Array]
    code: list[Any]  # functions, classes, and objects of types that have no codec


class Codec(NamedTuple):
    """How one type is split into simpler values, and joined again from them by keyword."""

    tag: str
    kind: Any
    split: Callable[[Any], dict[str, Any]]
    join: Callable[..., Any]


def _items(collection: Any) -> dict[str, Any]:
    return {"items": list(collection)}


def _limits(span: range | slice) -> dict[str, Any]:
    return {"start": span.start, "stop": span.stop, "step": span.step}


def _text(value: Any) -> dict[str, Any]:
    return {"text": str(value)}


def _split_scalar(scalar: np.generic) -> dict[str, Any]:
    return {"dtype": scalar.dtype.str, "bytes": np.asarray(scalar).tobytes().hex()}


def _join_scalar(dtype: str, bytes: str) -> Any:
    return np.ndarray((), dtype, bytearray.fromhex(bytes))[()]


def _join_objects(shape: list[int], items: list[Any]) -> Array:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _split_datetime(moment: datetime.datetime) -> dict[str, Any]:
    local = moment.replace(tzinfo=None).isoformat()
    return {"local": local, "fold": moment.fold, "zone": moment.tzinfo}


def _join_datetime(local: str, fold: int, zone: Any) -> datetime.datetime:
    return datetime.datetime.fromisoformat(local).replace(tzinfo=zone, fold=fold)


def _zone_name(zone: datetime.tzinfo) -> str | None:
    """Return the IANA name of a zone from zoneinfo, pytz or dateutil, if it has one."""
    in_dateutil = re.search(r"zoneinfo/(.+)'\)$", repr(zone))
    if in_dateutil:
        return in_dateutil[1]
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _split_zone(zone: datetime.tzinfo) -> dict[str, Any]:
    return {"name": _zone_name(zone), "offset": zone.utcoffset(None)}


def _join_zone(name: str | None, offset: datetime.timedelta | None) -> datetime.tzinfo:
    if offset is not None and name in (None, "UTC"):
        return datetime.timezone(offset)
    from zoneinfo import ZoneInfo

    return ZoneInfo(str(name))


_CODECS = [
    Codec("float", float, _text, lambda text: float(text)),  # NaN and the infinities
    Codec("complex", complex, _text, lambda text: complex(text)),
    Codec("decimal", decimal.Decimal, _text, lambda text: decimal.Decimal(text)),
    Codec("bytes", bytes, lambda raw: {"text": raw.hex()}, lambda text: bytes.fromhex(text)),
    Codec("tuple", tuple, _items, lambda items: tuple(items)),
    Codec("set", set, _items, lambda items: set(items)),
    Codec("frozenset", frozenset, _items, lambda items: frozenset(items)),
    Codec(
        "dict",
        dict,
        lambda mapping: {"keys": list(mapping), "values": list(mapping.values())},
        lambda keys, values: dict(zip(keys, values, strict=True)),
    ),
    Codec("range", range, _limits, lambda start, stop, step: range(start, stop, step)),
    Codec("slice", slice, _limits, lambda start, stop, step: slice(start, stop, step)),
    Codec("date", datetime.date, _text, lambda text: datetime.date.fromisoformat(text)),
    Codec("time", datetime.time, _text, lambda text: datetime.time.fromisoformat(text)),
    Codec("datetime", datetime.datetime, _split_datetime, _join_datetime),
    Codec(
        "duration",
        datetime.timedelta,
        lambda span: {"microseconds": span // datetime.timedelta(microseconds=1)},
        datetime.timedelta,
    ),
    Codec("module", ModuleType, lambda module: {"name": module.__name__}, import_module),
]
_SCALAR = Codec("scalar", np.generic, _split_scalar, _join_scalar)
_ZONE = Codec("zone", datetime.tzinfo, _split_zone, _join_zone)
_OBJECTS = Codec(
    "objects",
    np.ndarray,
    lambda array: {"shape": list(array.shape), "items": array.ravel().tolist()},
    _join_objects,
)
_UUID = Codec("uuid", None, _text, lambda text: import_module("uuid").UUID(text))
_BY_TYPE = {codec.kind: codec for codec in _CODECS}
_BY_TAG = {codec.tag: codec for codec in (*_CODECS, _SCALAR, _ZONE, _OBJECTS, _UUID)}


def _codec_for(value: Any) -> Codec | None:
    """Return the codec of a value that JSON and .npy cannot hold as it is."""
    library = str(type(value).__module__).partition(".")[0]
    if type(value) in _BY_TYPE:
        return _BY_TYPE[type(value)]
    if type(value) is np.ndarray and value.dtype.kind in "OT":
        return _OBJECTS
    if isinstance(value, np.generic) and value.dtype.kind != "V":
        return _SCALAR
    if isinstance(value, datetime.tzinfo) and any(
        x is not None for x in _split_zone(value).values()
    ):
        return _ZONE
    if library == "uuid":
        return _UUID
    if library in _FRAME_LIBRARIES:
        from . import frames

        return frames.codec_for(value)
    return None


def _codec_named(tag: str) -> Codec:
    if tag in _BY_TAG:
        return _BY_TAG[tag]
    from . import frames

    return frames.BY_TAG[tag]


def encode(tree: Any, with_rows: bool) -> tuple[Section, Section | None]:
    """Return the section of the fit, and that of its rows if it has any and they are wanted."""
    row_values: list[Any] = []

    def section(content: Any) -> Section:
        arrays: list[Array] = []
        code: list[Any] = []

        def to_json(value: Any) -> Any:
            if value is None or type(value) in (bool, int, str):
                return value
            if type(value) is float and math.isfinite(value):
                return value
            if type(value) is list:
                return [to_json(item) for item in value]
            if isinstance(value, Record):
                return {"record": value.tag, "fields": each(value.fields)}
            if isinstance(value, Rows):
                if value.value is None or not with_rows:
                    return None
                row_values.append(value.value)
                return {"rows": len(row_values) - 1}
            if type(value) in (np.ndarray, np.memmap) and not value.dtype.hasobject:
                arrays.append(np.asarray(value))
                return {"array": len(arrays) - 1}
            if (codec := _codec_for(value)) is not None:
                return {"type": codec.tag, "parts": each(codec.split(value))}
            code.append(value)
            return {"code": len(code) - 1}

        def each(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: to_json(item) for key, item in fields.items()}

        return Section(to_json(content), arrays, code)

    fit = section(tree)
    return fit, section(row_values) if row_values else None


def decode(fit: Section, rows: Section | None) -> Any:
    """Undo `encode`."""

    def content(section: Section, row_values: list[Any]) -> Any:
        def from_json(value: Any) -> Any:
            match value:
                case list():
                    return [from_json(item) for item in value]
                case {"record": tag, "fields": fields}:
                    return Record(tag, each(fields))
                case {"type": tag, "parts": parts}:
                    return _codec_named(tag).join(**each(parts))
                case {"rows": position}:
                    return Rows(row_values[position])
                case {"array": position}:
                    return section.arrays[position]
                case {"code": position}:
                    return section.code[position]
            return value

        def each(fields: dict[str, Any]) -> dict[str, Any]:
            return {key: from_json(item) for key, item in fields.items()}

        return from_json(section.document)

    return content(fit, [] if rows is None else content(rows, []))
