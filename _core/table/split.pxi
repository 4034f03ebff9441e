# A table's leading columns in two parts: those that are packed into a block, and sparse ones, of
# which only each row's entries are read. A row then costs the same whatever the number of levels.

cdef enum:
    FEWEST_SCATTERED = 4    # fewer sparse columns of one group are quicker to pack

cdef struct Target:         # where a slot's entries go
    int column              # of the table
    double factor           # that column's scale

cdef struct Group:          # the scattered columns that share their entries
    const Entries* entries
    int* column             # of the table, for each slot; or -1
    int first_column
    # For each slot, from MISSING on. One with no column goes to the first, times 0 or NaN, so that
    # the loops over entries need no branch.
    Target* targets

cdef struct Split:
    View view               # of the packed columns alone
    Packing packing         # likewise
    int* place              # each column's position among the packed ones; -1 if it is scattered
    Group* groups
    int group_count
    # The current block's entries, row after row.
    int* row_starts
    int* columns
    double* values          # scaled


cdef int find_group(Split* split, const Entries* entries, Scratch scratch) except -1:
    """Return the position of some entries' group, which is added if it is new."""
    cdef int g
    for g in range(split.group_count - 1, -1, -1):
        if split.groups[g].entries == entries:
            return g
    cdef int* column = <int*>scratch.take(entries.slot_count)
    memset(column, -1, entries.slot_count * sizeof(int))
    split.groups[split.group_count] = Group(
        entries=entries, column=column, first_column=-1, targets=NULL)
    split.group_count += 1
    return split.group_count - 1


cdef int find_targets(Group* group, const double* scale, Scratch scratch) except -1:
    cdef int slot, column
    cdef Py_ssize_t count = group.entries.slot_count
    group.targets = <Target*>scratch.take((count + 2) * sizeof(Target) // sizeof(double)) + 2
    group.targets[<int>MISSING] = Target(column=group.first_column, factor=NAN)
    for slot in range(<int>NO_ENTRY, count):
        column = group.column[slot] if slot >= 0 else -1
        if column < 0:
            group.targets[slot] = Target(column=group.first_column, factor=0)
        else:
            group.targets[slot] = Target(column=column, factor=scale[column])
    return 0


cdef int make_split(Split* split, const View* view, const Packing* packing, int fewest,
                    Scratch scratch) except -1:
    """Scatter the sparse columns that are neither centred nor mixed, in groups of `fewest` or more.

    Any other sparse column is packed like a dense one.
    """
    cdef int j, g
    cdef int k = packing.width
    cdef const Column* column
    cdef Group* group
    split.place = <int*>scratch.take(k)
    split.groups = <Group*>scratch.take(k * sizeof(Group) // sizeof(double) + 1)
    split.group_count = 0
    # Until the end, `place` marks the columns that must be packed.
    for j in range(packing.mixed_count):
        split.place[packing.mixed[j] if packing.mixed else j] = True
    for j in range(k):
        column = view.columns + j
        if (column.entries == NULL or column.effects or packing.center[j] != 0
                or column.entries.slot_count < fewest):
            split.place[j] = True
        elif not split.place[j]:
            g = find_group(split, column.entries, scratch)
            group = split.groups + g
            split.place[j] = group.column[column.slot] >= 0     # a column may be there twice
            if not split.place[j]:
                group.column[column.slot] = j
            if group.first_column < 0:
                group.first_column = j
    keep_packed_columns(split, view, packing, scratch)

    cdef Py_ssize_t longest = 0
    for g in range(split.group_count):
        longest += split.groups[g].entries.longest_row
        find_targets(split.groups + g, packing.scale, scratch)
    if longest > INT_MAX // BLOCK - 1:
        raise ValueError("a row has too many entries")
    split.row_starts = <int*>scratch.take(BLOCK + 1)
    split.columns = <int*>scratch.take(BLOCK * longest + 1)
    split.values = scratch.take(BLOCK * longest + 1)
    return 0


cdef int keep_packed_columns(Split* split, const View* view, const Packing* packing,
                             Scratch scratch) except -1:
    """Number the columns that `place` marks, and make the view and the packing of those alone."""
    cdef int j
    cdef int count = 0
    split.view = view[0]
    split.view.columns = <Column*>scratch.take(packing.width * sizeof(Column) // sizeof(double))
    split.packing = packing[0]
    split.packing.center = scratch.take(packing.width)
    split.packing.scale = scratch.take(packing.width)
    for j in range(packing.width):
        if split.place[j]:
            split.view.columns[count] = view.columns[j]
            split.packing.center[count] = packing.center[j]
            split.packing.scale[count] = packing.scale[j]
            split.place[j] = count
            count += 1
        else:
            split.place[j] = -1
    split.view.width = count
    split.packing.width = count
    if packing.mixed:
        split.packing.mixed = <int*>scratch.take(packing.mixed_count)
        for j in range(packing.mixed_count):
            split.packing.mixed[j] = split.place[packing.mixed[j]]
    return 0


cdef inline const Target* target_of(const Target* targets, int slot_count, int slot) noexcept nogil:
    """Return a slot's target. A slot out of range, in an array that was changed, has no entry."""
    cdef bint is_in_range = <uint32_t>slot + 2 < <uint32_t>slot_count + 2
    return targets + (slot if is_in_range else NO_ENTRY)


cdef void gather_group(Split* split, const Group* group, const int64_t* row_numbers, int rows,
                       int* ends) noexcept nogil:
    """Put one group's entries at the `ends` of the rows' lists, and move those on."""
    cdef Entries entries = group.entries[0]
    cdef const Target* targets = group.targets
    cdef const Target* target
    cdef int* columns = split.columns
    cdef double* values = split.values
    cdef int i, end
    cdef int64_t position
    if entries.row_starts == NULL:
        for i in range(rows):
            position = row_numbers[i]
            target = target_of(targets, entries.slot_count, entries.slots[position])
            end = ends[i]
            columns[end] = target.column
            values[end] = entry_value(&entries, position) * target.factor
            ends[i] = end + 1
        return
    for i in range(rows):
        end = ends[i]
        for position in range(entries.row_starts[row_numbers[i]],
                              entries.row_starts[row_numbers[i] + 1]):
            target = target_of(targets, entries.slot_count, entries.slots[position])
            columns[end] = target.column
            values[end] = entry_value(&entries, position) * target.factor
            end += 1
        ends[i] = end


cdef void gather_entries(Split* split, Py_ssize_t start, int rows) noexcept nogil:
    """List the entries of `rows` rows from `start` on. A row's follow the order of the groups."""
    cdef int64_t[BLOCK] row_numbers
    cdef int[BLOCK] lengths
    cdef const int64_t* starts
    cdef int i, g
    cdef int factors = 0    # the groups with one entry in each row
    cdef int count = 0
    for i in range(rows):
        row_numbers[i] = row_in_arrays(&split.view, start + i)
        lengths[i] = 0
    for g in range(split.group_count):
        starts = split.groups[g].entries.row_starts
        factors += starts == NULL
        for i in range(rows if starts else 0):
            lengths[i] += starts[row_numbers[i] + 1] - starts[row_numbers[i]]
    # Each row's end starts out as its start, and is the next row's start once all are in.
    split.row_starts[0] = 0
    for i in range(rows):
        split.row_starts[i + 1] = count
        count += lengths[i] + factors
    for g in range(split.group_count):
        gather_group(split, split.groups + g, row_numbers, rows, split.row_starts + 1)


cdef int copy_entries(Table table, const Packing* packing, double* out, Scratch scratch) except -1:
    """Write the columns of a table with sparse parts to the rows of `out`, which holds zeros."""
    cdef Split split
    make_split(&split, &table.view, packing, FEWEST_SCATTERED, scratch)
    cdef int* places = <int*>scratch.take(packing.width)
    cdef Py_ssize_t start
    cdef Py_ssize_t n = table.view.rows
    cdef int e, i, j, rows
    for j in range(packing.width):
        if split.place[j] >= 0:
            places[split.place[j]] = j
    copy_packed(&split.view, &split.packing, places, out, scratch)
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            gather_entries(&split, start, rows)
            for i in range(rows):
                for e in range(split.row_starts[i], split.row_starts[i + 1]):
                    out[split.columns[e] * n + start + i] += split.values[e]
    return 0
