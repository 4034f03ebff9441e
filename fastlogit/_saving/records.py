"""Objects as trees of records, whose tags and keys stay fixed when the code is renamed."""

import dataclasses
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeVar

Class = TypeVar("Class", bound=type)


class Record(NamedTuple):
    """One of the package's objects, as it is saved."""

    tag: str
    fields: dict[str, Any]


class Rows(NamedTuple):
    """A value that grows with the data. It is None in a fit whose data were removed."""

    value: Any


class _Schema(NamedTuple):
    tag: str
    write: Callable[[Any], dict[str, Any]]
    read: Callable[..., Any]


_BY_CLASS: dict[type, _Schema] = {}
_BY_TAG: dict[str, _Schema] = {}
# A schema of one of these classes also serves its subclasses.
_INHERITED: list[type] = []


def register(
    tag: str,
    kind: type,
    write: Callable[[Any], dict[str, Any]],
    read: Callable[..., Any],
    *,
    subclasses: bool = False,
) -> None:
    """Give a class its tag. `write` returns an object's fields, and `read` takes them by key."""
    taken = _BY_TAG.get(tag)
    if taken is not None and taken is not _BY_CLASS.get(kind):
        raise ValueError(f"the tag {tag!r} already belongs to another class")
    _BY_CLASS[kind] = _BY_TAG[tag] = _Schema(tag, write, read)
    if subclasses:
        _INHERITED.append(kind)


def _attributes_of(kind: Any) -> set[str]:
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind)}
    return set(kind._fields)


def saved_as(
    tag: str,
    /,
    *,
    row_keys: Collection[str] = (),
    optional_keys: Collection[str] = (),
    **attributes: str,
) -> Callable[[Class], Class]:
    """Return a decorator that registers a dataclass or a named tuple.

    Each keyword is a key in the file, and its value names the attribute that is saved under it.
    Attributes may be renamed; tags and keys may not. The values of `row_keys` grow with the data.
    One of `optional_keys` is left out if its value is empty, and then takes the field's default.
    """

    def write(record: Any) -> dict[str, Any]:
        fields = {key: getattr(record, attribute) for key, attribute in attributes.items()}
        for key in optional_keys:
            if fields[key] is None or len(fields[key]) == 0:
                del fields[key]
        return fields | {key: Rows(fields[key]) for key in row_keys}

    def decorate(kind: Class) -> Class:
        if forgotten := _attributes_of(kind) - set(attributes.values()):
            raise TypeError(f"saved_as({tag!r}) has no key for {sorted(forgotten)}")

        def read(**fields: Any) -> Any:
            return kind(**{attributes[key]: value for key, value in fields.items()})

        register(tag, kind, write, read)
        return kind

    return decorate


def _schema_of(value: Any) -> _Schema | None:
    if type(value) in _BY_CLASS:
        return _BY_CLASS[type(value)]
    return next((_BY_CLASS[kind] for kind in _INHERITED if isinstance(value, kind)), None)


def to_tree(value: Any) -> Any:
    """Replace every registered object within a value by its record."""
    if type(value) in (list, tuple):
        return type(value)(map(to_tree, value))
    if type(value) is dict:
        return {key: to_tree(item) for key, item in value.items()}
    if isinstance(value, Rows):
        return Rows(to_tree(value.value))
    if isinstance(value, Record):
        return Record(value.tag, to_tree(value.fields))
    schema = _schema_of(value)
    if schema is None:
        return value
    return Record(schema.tag, to_tree(schema.write(value)))


def from_tree(tree: Any, with_rows: bool = True) -> Any:
    """Undo `to_tree`."""
    if type(tree) in (list, tuple):
        return type(tree)(from_tree(item, with_rows) for item in tree)
    if type(tree) is dict:
        return {key: from_tree(item, with_rows) for key, item in tree.items()}
    if isinstance(tree, Rows):
        return from_tree(tree.value) if with_rows else None
    if isinstance(tree, Record):
        return _BY_TAG[tree.tag].read(**from_tree(tree.fields, with_rows))
    return tree
