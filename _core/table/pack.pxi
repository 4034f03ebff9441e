# Packing: copying a block of rows from users' arrays, of any type and layout, into float64
# columns in cache.

cdef struct Column:
    const char* data
    Py_ssize_t stride           # bytes from one row to the next
    Py_ssize_t sample_stride    # bytes from one sample of a batch to the next
    char kind                   # NumPy's letter: f, i, u or b
    int size                    # bytes of one value
    const Entries* entries      # for a sparse column, which has no `data`; else NULL
    int slot                    # of that column
    const Effects* effects      # that are added to it; or NULL
    int effect_column           # among their values

cdef struct View:               # some rows of some columns
    Column* columns
    int width
    Py_ssize_t first            # the first row, or the first entry of `row_numbers`
    Py_ssize_t rows
    const int64_t* row_numbers  # the rows in use, or NULL for consecutive ones
    Py_ssize_t sample           # which sample of a batch

cdef struct Packing:            # packed columns are ((x - center) * scale) @ mix.T
    int width                   # how many of the table's leading columns are packed
    double* center
    double* scale
    double* mix                 # (mixed_count, mixed_count), or NULL for the identity
    int* mixed                  # the columns that it mixes, or NULL for all
    int mixed_count
    double** unmixed            # a block for the columns before `mix` is applied

ctypedef fused number:
    double
    float
    int64_t
    int32_t
    int16_t
    int8_t
    uint64_t
    uint32_t
    uint16_t
    uint8_t


cdef inline void gather(const number* source, Py_ssize_t stride, const int64_t* row_numbers,
                        int start, int stop, double center, double scale,
                        double* out) noexcept nogil:
    """Set out[i] = (row i of source - center) * scale, for start <= i < stop."""
    cdef int i
    if row_numbers != NULL:
        for i in range(start, stop):
            out[i] = ((<number*>(<char*>source + row_numbers[i] * stride))[0] - center) * scale
    elif stride == sizeof(number):
        for i in range(start, stop):
            out[i] = (source[i] - center) * scale
    else:
        for i in range(start, stop):
            out[i] = ((<number*>(<char*>source + i * stride))[0] - center) * scale


cdef inline const char* locate(const View* view, int j, Py_ssize_t row) noexcept nogil:
    """Return the address of column j's value in a row of the underlying array."""
    cdef const Column* column = view.columns + j
    return column.data + view.sample * column.sample_stride + row * column.stride


cdef inline bint is_float64(const Column* column) noexcept nogil:
    return column.kind == b"f" and column.size == 8 and column.effects == NULL


cdef inline int64_t row_in_arrays(const View* view, Py_ssize_t row) noexcept nogil:
    return view.row_numbers[view.first + row] if view.row_numbers else view.first + row


cdef void expand_column(const View* view, const Column* column, Py_ssize_t start, int rows,
                        double center, double scale, double* out) noexcept nogil:
    """Pack a sparse column, zeros and all."""
    cdef const Entries* entries = column.entries
    cdef int64_t row, position
    cdef double value
    cdef double[2] choices
    cdef int i, slot
    cdef const int32_t* slots
    if entries.row_starts == NULL and entries.values == NULL and view.row_numbers == NULL:
        slots = entries.slots + view.first + start
        for i in range(rows):   # plain dummies, in a loop that the compiler can vectorise
            out[i] = ((slots[i] == column.slot) - center) * scale
        for i in range(rows):
            if slots[i] == MISSING:
                out[i] = NAN
        return
    for i in range(rows):
        row = row_in_arrays(view, start + i)
        value = 0
        for position in range(first_entry(entries, row), first_entry(entries, row + 1)):
            slot = entries.slots[position]
            choices[0] = value
            choices[1] = entry_value(entries, position)
            value = choices[slot == column.slot]    # a branch would often be mispredicted
            if slot == MISSING:
                value = NAN
        out[i] = (value - center) * scale


cdef void pack_column(const View* view, int j, Py_ssize_t start, int rows, double center,
                      double scale, double* out, int done=0) noexcept nogil:
    """Pack `rows` rows of column j from `start` on, and repeat the last one as padding.

    The first `done` rows of a float64 column are taken to be packed already.
    """
    cdef const Column* column = view.columns + j
    cdef const int64_t* picks = view.row_numbers + view.first + start if view.row_numbers else NULL
    cdef const char* source = locate(view, j, 0 if picks else view.first + start)
    if column.effects:
        pack_with_effects(view, j, start, rows, center, scale, out)
    elif column.entries:
        expand_column(view, column, start, rows, center, scale, out)
    elif is_float64(column):
        if picks == NULL and done == 0:
            done = rows - rows % LANES
            pack_one(source, column.stride, done, center, scale, out)
        gather(<double*>source, column.stride, picks, done, rows, center, scale, out)
    elif column.kind == b"f":
        gather(<float*>source, column.stride, picks, 0, rows, center, scale, out)
    elif column.kind == b"i":
        if column.size == 8:
            gather(<int64_t*>source, column.stride, picks, 0, rows, center, scale, out)
        elif column.size == 4:
            gather(<int32_t*>source, column.stride, picks, 0, rows, center, scale, out)
        elif column.size == 2:
            gather(<int16_t*>source, column.stride, picks, 0, rows, center, scale, out)
        else:
            gather(<int8_t*>source, column.stride, picks, 0, rows, center, scale, out)
    elif column.size == 8:
        gather(<uint64_t*>source, column.stride, picks, 0, rows, center, scale, out)
    elif column.size == 4:
        gather(<uint32_t*>source, column.stride, picks, 0, rows, center, scale, out)
    elif column.size == 2:
        gather(<uint16_t*>source, column.stride, picks, 0, rows, center, scale, out)
    else:
        gather(<uint8_t*>source, column.stride, picks, 0, rows, center, scale, out)
    fill(out, rows, padded(rows), out[rows - 1])


cdef inline int count_neighbours(const Column* columns, int limit) noexcept nogil:
    """Count the float64 columns, from the first on, that lie side by side in each row."""
    cdef int j
    for j in range(limit):
        if not (is_float64(columns + j)
                and columns[j].data == columns[0].data + 8 * j
                and columns[j].stride == columns[0].stride
                and columns[j].sample_stride == columns[0].sample_stride):
            return j
    return limit


cdef void mix_columns(const Packing* packing, int rows, double** block) noexcept nogil:
    """Apply the mix. If it takes all the columns, they lie in `unmixed` already."""
    cdef Py_ssize_t j
    cdef Py_ssize_t count = packing.mixed_count
    if packing.mixed:
        for j in range(count):
            memcpy(packing.unmixed[j], block[packing.mixed[j]], rows * sizeof(double))
    for j in range(count):
        combine(packing.unmixed, packing.mix + j * count, count, rows,
                block[packing.mixed[j] if packing.mixed else j], NULL)


cdef void pack(const View* view, const Packing* packing, Py_ssize_t start, int rows,
               double** block, Prefetcher* prefetcher) noexcept nogil:
    """Pack `rows` rows, from `start` on, of the first `packing.width` columns into a block."""
    cdef double** out = packing.unmixed if packing.mix and not packing.mixed else block
    cdef int j
    cdef int k = packing.width
    # Neighbours in a row-major array are transposed together, LANES rows and columns at a time.
    cdef int group_stop = 0     # the column after the current group of neighbours
    cdef int done = 0           # how many of its rows were transposed
    for j in range(k):
        if j >= group_stop and view.row_numbers == NULL:
            group_stop = j + count_neighbours(view.columns + j, k - j) // LANES * LANES
            done = rows - rows % LANES if group_stop > j else 0
            pack_neighbours(locate(view, j, view.first + start), view.columns[j].stride, done,
                            group_stop - j, packing.center + j, packing.scale + j, out[j],
                            prefetcher)
        if done < BLOCK:
            pack_column(view, j, start, rows, packing.center[j], packing.scale[j], out[j], done)
    if packing.mix:
        mix_columns(packing, padded(rows), block)


cdef void pack_weight(const View* view, const int* columns, int count, Py_ssize_t start,
                      int rows, double* out) noexcept nogil:
    """Pack the product of `count` columns, which is 1 if there are none. Padding weighs 0."""
    cdef double[BLOCK] factor
    cdef int i, j
    fill(out, 0, rows, 1)
    for j in range(count):
        pack_column(view, columns[j], start, rows, 0, 1, factor)
        for i in range(rows):
            out[i] *= factor[i]
    fill(out, rows, padded(rows), 0)


# A table of no more rows stays in cache, so prefetching it would only cost time.
cdef const Py_ssize_t CACHED_ROWS = 1024


cdef Prefetcher new_prefetcher(Table table, Scratch scratch) except *:
    """List the spans of memory that make up the table's first block."""
    cdef Span* spans = <Span*>scratch.take(table.width * sizeof(Span) // sizeof(double))
    cdef Py_ssize_t rows = table.view.rows
    cdef Py_ssize_t first = table.view.first
    cdef Prefetcher prefetcher = Prefetcher(
        spans=spans, row=0, next_part=0, part_count=0, row_numbers=NULL, rows=rows)
    if rows <= CACHED_ROWS:
        return prefetcher
    cdef int64_t reach = row_in_arrays(&table.view, rows - 1) - row_in_arrays(&table.view, 0)
    if not rows - 1 <= reach < 2 * rows:    # only picks that run along most rows can be foreseen
        return prefetcher
    if table.view.row_numbers != NULL:
        prefetcher.row_numbers = table.view.row_numbers + first
        first = 0
    cdef const Column* column
    cdef Py_ssize_t span, span_count, sharing
    cdef Py_ssize_t j = 0
    while j < table.width:
        column = table.view.columns + j
        # The columns of one row-major array share their spans.
        sharing = max(1, min(column.stride // column.size, table.width - j))
        span_count = min((column.stride * BLOCK + SPAN_BYTES - 1) // SPAN_BYTES, sharing)
        for span in range(span_count):
            spans.start = locate(&table.view, j, first) + SPAN_BYTES * span
            spans.stride = column.stride
            spans += 1
            prefetcher.part_count += PARTS_PER_SPAN
        j += sharing
    return prefetcher


cdef Packing identity_packing(int width, Scratch scratch) except *:
    """Return the packing that takes columns as they are."""
    cdef double* center = scratch.take(2 * width)
    cdef double* scale = center + width
    fill(scale, 0, width, 1)
    return Packing(width=width, center=center, scale=scale, mix=NULL, mixed=NULL, mixed_count=0,
                   unmixed=NULL)


cdef Packing read_packing(given, Table table, Scratch scratch) except *:
    """Read (center, scale, mix), which the caller keeps alive. None takes columns as they are.

    The mix is None, a matrix for all the columns, or a pair of some columns and a matrix for those.
    """
    if given is None:
        return identity_packing(table.width, scratch)
    center, scale, mix = given
    cdef int k = len(center)
    if k > table.width:
        raise ValueError("the packing is wider than the table")
    cdef Packing packing = Packing(
        width=k, center=doubles(center, k), scale=doubles(scale, k), mix=NULL, mixed=NULL,
        mixed_count=0, unmixed=NULL)
    if mix is not None:
        packing.mixed_count = k
        if isinstance(mix, tuple):
            columns, mix = mix
            packing.mixed = read_positions(columns, k, scratch)
            packing.mixed_count = len(columns)
        packing.mix = doubles(mix, <Py_ssize_t>packing.mixed_count * packing.mixed_count)
        packing.unmixed = scratch.columns(packing.mixed_count)
    return packing


cdef int* read_positions(positions, int width, Scratch scratch) except NULL:
    """Copy a sequence of column numbers, each of which must be below `width`."""
    cdef int* found = <int*>scratch.take(len(positions))
    cdef int j
    for j, position in enumerate(positions):
        if not 0 <= position < width:
            raise IndexError(f"no column {position} among {width}")
        found[j] = position
    return found
