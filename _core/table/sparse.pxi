# Columns that are mostly zero, held as each row's entries: a factor's dummies, those times a
# number, or a compressed sparse row matrix. An entry is a slot, which names a column, and a value.

cdef enum:                  # the slots that name no column
    NO_ENTRY = -1           # as for a factor's base level
    MISSING = -2            # the row is NaN in every column

cdef struct Entries:
    const int32_t* slots
    const double* values        # NULL if all are 1
    const int64_t* row_starts   # each row's first entry, then their number; NULL if a row has one
    int slot_count
    Py_ssize_t longest_row


cdef inline int64_t first_entry(const Entries* entries, int64_t row) noexcept nogil:
    """Return the position of a row's first entry, which is also where the row before it ends."""
    return entries.row_starts[row] if entries.row_starts else row


cdef inline double entry_value(const Entries* entries, int64_t position) noexcept nogil:
    return entries.values[position] if entries.values else 1


@cython.final
cdef class SparseColumns:
    """`count` columns, from int32 slots, float64 values or None, and int64 row starts or None.

    Without row starts each row has one slot, which may be NO_ENTRY or MISSING. The slots are
    checked again whenever they are read, as they may be a user's own array.
    """

    cdef Entries entries
    cdef readonly Py_ssize_t rows
    cdef readonly bint is_canonical     # each row's slots increase, so none is repeated
    cdef readonly object slots
    cdef readonly object values
    cdef readonly object row_starts

    def __init__(self, int count, cnp.ndarray slots not None, cnp.ndarray values=None,
                 cnp.ndarray row_starts=None):
        cdef Py_ssize_t size = len(slots)
        if count < 0:
            raise ValueError("the number of columns must not be negative")
        self.slots = slots
        self.values = values
        self.entries = Entries(
            slots=<int32_t*>checked_data(slots, cnp.NPY_INT32, size), values=NULL, row_starts=NULL,
            slot_count=count, longest_row=1)
        if values is not None:
            self.entries.values = doubles(values, size)
        self.rows = size
        self.is_canonical = True
        if row_starts is not None:
            self.row_starts = row_starts.copy()
            self.row_starts.flags.writeable = False
            self.check_rows(size)

    cdef int check_rows(self, Py_ssize_t size) except -1:
        """Refuse row starts or slots that are out of range, and find the longest row."""
        cdef Py_ssize_t row, position
        cdef Py_ssize_t rows = len(self.row_starts) - 1
        cdef const int64_t* starts = <int64_t*>checked_data(
            self.row_starts, cnp.NPY_INT64, rows + 1)
        cdef const int32_t* slots = self.entries.slots
        cdef uint32_t highest = 0       # as an unsigned number, so that a negative slot is high
        cdef bint is_ordered = rows >= 0 and starts[0] == 0 and starts[rows] <= size
        for row in range(rows):
            is_ordered &= starts[row] <= starts[row + 1]
        if not is_ordered:
            raise ValueError("its row pointers do not rise from 0 to the number of entries")
        cdef Py_ssize_t longest = 0
        cdef Py_ssize_t descents = 0    # within rows
        for position in range(starts[rows]):
            highest = max(highest, <uint32_t>slots[position])
        if starts[rows] and highest >= <uint32_t>self.entries.slot_count:
            raise ValueError("a column index is out of range")
        for position in range(1, starts[rows]):
            descents += slots[position] <= slots[position - 1]
        for row in range(rows):
            longest = max(longest, starts[row + 1] - starts[row])
            if 0 < starts[row] < starts[row + 1]:
                descents -= slots[starts[row]] <= slots[starts[row] - 1]
        self.rows = rows
        self.is_canonical = descents == 0
        self.entries.row_starts = starts
        self.entries.longest_row = longest
        return 0

    @property
    def count(self):
        """The number of columns."""
        return self.entries.slot_count

    def __reduce__(self):
        return SparseColumns, (self.count, self.slots, self.values, self.row_starts)
