"""The parts of a pyarrow dataset: batches of its row groups."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fastlogit._util import threads
from fastlogit._util.errors import DataError, RowsGoneError, listing

from .base import Add
from .named import BATCH_ROWS, NamedPartitions, pass_on_threads
from .partitions import Part, Partitions, Visit, add_up

if TYPE_CHECKING:
    from pyarrow.dataset import Dataset, Fragment

_READ_BUFFER_BYTES = 2**20  # bounds a thread's memory, however large a row group is

_Stamps = dict[str, tuple[int | None, int | None]]  # each file's size and time of writing


def _stamps(dataset: "Dataset") -> _Stamps:
    if not hasattr(dataset, "files"):
        return {}
    files = dataset.filesystem.get_file_info(dataset.files)
    return {file.path: (file.size, file.mtime_ns) for file in files}


class ParquetPartitions(NamedPartitions):
    """A pyarrow dataset. Each thread decodes one row group at a time, in batches."""

    def __init__(
        self,
        dataset: "Dataset",
        columns: list[str],
        named: dict[Any, str],
        stamps: _Stamps | None = None,
    ) -> None:
        super().__init__(columns, named, dataset.schema.names)
        self.dataset = dataset
        self.may_hold_categories = any(
            getattr(dataset.schema.field(name).type, "ordered", False) for name in columns
        )
        self.stamps = _stamps(dataset) if stamps is None else stamps
        for file in self._files() or ():
            with _reading(file):
                _check_file(file, dataset.schema, self.columns_to_read)
        self.notices_changes = bool(self.stamps)

    def including(self, extras: dict[Any, Any]) -> Partitions:
        return ParquetPartitions(self.dataset, self.columns, self.named | extras, self.stamps)

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        """Refuse files that are written before a pass or during it, whatever error that caused."""
        self._check_stamps()
        try:
            yield
        except Exception:
            self._check_stamps()
            raise
        self._check_stamps()

    def _check_stamps(self) -> None:
        now = _stamps(self.dataset)
        if changed := [path for path, stamp in self.stamps.items() if now[path] != stamp]:
            raise RowsGoneError(
                f"the file {listing(changed, 3)} has changed since the model first read it. Open "
                "the dataset again, and build a new model."
            )

    def _files(self) -> list["Fragment"] | None:
        """Return the files, or None for a filtered dataset, which can only be scanned whole."""
        try:
            return list(self.dataset.get_fragments())
        except ValueError:
            return None

    def _row_groups(self) -> list["Fragment | Dataset"]:
        """Return the smallest units that can be read on their own: row groups, where possible."""
        files = self._files()
        if files is None:
            return [self.dataset]
        groups: list[Fragment | Dataset] = []
        for file in files:
            with _reading(file):
                groups += (
                    file.split_by_row_group() if hasattr(file, "split_by_row_group") else [file]
                )
        return groups

    def _parts(self, group: "Fragment | Dataset") -> Iterator[Part]:
        """Decode a row group, one batch at a time."""
        from pyarrow.dataset import ParquetFileFragment, ParquetFragmentScanOptions

        settings = {}
        if group is not self.dataset:
            settings["schema"] = self.dataset.schema
        if isinstance(group, ParquetFileFragment):
            settings["fragment_scan_options"] = ParquetFragmentScanOptions(
                pre_buffer=False, use_buffered_stream=True, buffer_size=_READ_BUFFER_BYTES
            )
        with _reading(group):
            for batch in group.to_batches(
                columns=self.columns_to_read,
                batch_size=BATCH_ROWS,
                batch_readahead=1,
                fragment_readahead=1,
                use_threads=False,
                **settings,
            ):
                yield self.part_of(batch)

    def in_order(self, visit: Visit) -> Iterator[Any]:
        with self._unchanged():
            for group in self._row_groups():
                for part in self._parts(group):
                    yield from visit(part)

    def results(self, visit: Visit, add: Add) -> list[Any]:
        def visit_group(group: "Fragment | Dataset") -> list[Any]:
            found: list[Any] = []
            for part in self._parts(group):
                threads.check_cancelled()
                found = add_up(found + visit(part), add)
            return found

        with self._unchanged():
            groups = self._row_groups()
            return pass_on_threads(visit_group, groups, len(groups), add) if groups else []


@contextmanager
def _reading(group: "Fragment | Dataset") -> Iterator[None]:
    """Name the file in Arrow's own errors."""
    from pyarrow import ArrowException

    try:
        yield
    except (OSError, ArrowException) as error:
        raise DataError(
            f"cannot read {getattr(group, 'path', 'the dataset')}: {error}. If it has changed "
            "since the dataset was opened, open that again. If the files differ in a column's "
            "type, open it with a schema= that holds them all."
        ) from error


def _loses_values(stored: Any, declared: Any) -> bool:
    """Tell whether Arrow would cast one type to another without a word, and with a loss."""
    from pyarrow import types

    if stored == declared or types.is_null(stored):
        return False
    if types.is_floating(stored) and types.is_floating(declared):
        return stored.bit_width > declared.bit_width
    return types.is_boolean(declared) or types.is_null(declared)


def _check_file(file: "Fragment", schema: Any, columns: list[str]) -> None:
    """Refuse a file that the dataset remembers wrongly, or whose values its schema cannot hold."""
    from pyarrow.dataset import ParquetFileFragment

    if isinstance(file, ParquetFileFragment) and file.buffer is None:
        footers = (file.metadata, file.format.make_fragment(file.path, file.filesystem).metadata)
        if (
            len({(each.num_rows, each.num_row_groups, each.serialized_size) for each in footers})
            > 1
        ):
            raise DataError(
                f"{file.path} has changed since the dataset was opened. Open that again."
            )
    stored = file.physical_schema
    for name in set(columns).intersection(stored.names):
        own_type = stored.field(name).type
        if _loses_values(own_type, schema.field(name).type):
            raise DataError(
                f"{name!r} is {own_type} in {getattr(file, 'path', 'one part')}, but "
                f"{schema.field(name).type} in the dataset, which takes its first file's types. "
                "Open it with a schema= that holds them all."
            )
