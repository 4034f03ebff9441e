# Users' arrays seen as one table of columns, read a block at a time and never copied.

cdef struct Column:
    const char* data
    Py_ssize_t stride
    Py_ssize_t sample_stride    # from one sample of a batch to the next
    char kind                   # NumPy's letter: f, i, u or b
    int size

cdef struct View:
    Column* columns
    int width
    Py_ssize_t first
    Py_ssize_t rows
    const int64_t* index        # the rows in use, or NULL for all
    Py_ssize_t sample

cdef struct Basis:              # packed columns are ((x - center) * scale) @ mix.T
    int width
    double* center
    double* scale
    double* mix                 # NULL for the identity
    double** unmixed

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


cdef inline void gather(const number* first, Py_ssize_t stride, const int64_t* index, int start,
                        int stop, double center, double scale, double* to) noexcept nogil:
    cdef int i
    if index != NULL:
        for i in range(start, stop):
            to[i] = ((<number*>(<char*>first + index[i] * stride))[0] - center) * scale
    elif stride == sizeof(number):
        for i in range(start, stop):
            to[i] = (first[i] - center) * scale
    else:
        for i in range(start, stop):
            to[i] = ((<number*>(<char*>first + i * stride))[0] - center) * scale


cdef inline const char* locate(const View* view, int j, Py_ssize_t row) noexcept nogil:
    cdef const Column* column = view.columns + j
    return column.data + view.sample * column.sample_stride + row * column.stride


cdef void pack_column(const View* view, int j, Py_ssize_t start, int rows, double center,
                      double scale, double* to, int done=0) noexcept nogil:
    """Read rows of one column from `done` on, and repeat the last one as padding."""
    cdef const Column* c = view.columns + j
    cdef const int64_t* index = view.index + view.first + start if view.index else NULL
    cdef const char* at = locate(view, j, 0 if index else view.first + start)
    if c.kind == b"f" and c.size == 8:
        if index == NULL and done == 0:
            done = rows - rows % LANES
            pack_one(at, c.stride, done, center, scale, to)
        gather(<double*>at, c.stride, index, done, rows, center, scale, to)
    elif c.kind == b"f":
        gather(<float*>at, c.stride, index, 0, rows, center, scale, to)
    elif c.kind == b"i":
        if c.size == 8:
            gather(<int64_t*>at, c.stride, index, 0, rows, center, scale, to)
        elif c.size == 4:
            gather(<int32_t*>at, c.stride, index, 0, rows, center, scale, to)
        elif c.size == 2:
            gather(<int16_t*>at, c.stride, index, 0, rows, center, scale, to)
        else:
            gather(<int8_t*>at, c.stride, index, 0, rows, center, scale, to)
    elif c.size == 8:
        gather(<uint64_t*>at, c.stride, index, 0, rows, center, scale, to)
    elif c.size == 4:
        gather(<uint32_t*>at, c.stride, index, 0, rows, center, scale, to)
    elif c.size == 2:
        gather(<uint16_t*>at, c.stride, index, 0, rows, center, scale, to)
    else:
        gather(<uint8_t*>at, c.stride, index, 0, rows, center, scale, to)
    fill(to, rows, padded(rows), to[rows - 1])


cdef inline int count_neighbours(const Column* c, int most) noexcept nogil:
    """Count the float64 columns from this one on that lie side by side in each row."""
    cdef int j
    for j in range(most):
        if not (c[j].kind == b"f" and c[j].size == 8 and c[j].data == c.data + 8 * j
                and c[j].stride == c.stride and c[j].sample_stride == c.sample_stride):
            return j
    return most


cdef void pack(const View* view, const Basis* basis, Py_ssize_t start, int rows,
               double** block, Ahead* ahead) noexcept nogil:
    """Read rows of the first `basis.width` columns into a block."""
    cdef double** to = basis.unmixed if basis.mix else block
    cdef int j, done = 0, transposed = 0, k = basis.width
    for j in range(k):
        if j >= transposed and view.index == NULL:
            transposed = j + count_neighbours(view.columns + j, k - j) // LANES * LANES
            done = rows - rows % LANES if transposed > j else 0
            pack_neighbours(locate(view, j, view.first + start), view.columns[j].stride, done,
                            transposed - j, basis.center + j, basis.scale + j, to[j], ahead)
        if done < BLOCK:
            pack_column(view, j, start, rows, basis.center[j], basis.scale[j], to[j], done)
    if basis.mix:
        for j in range(k):
            combine(to, basis.mix + j * k, k, padded(rows), block[j], NULL)


cdef Ahead new_ahead(Table table, Scratch scratch) except *:
    """List the spans of memory that make up the table's first block."""
    cdef Ahead ahead = Ahead(<Span*>scratch.take(2 * table.width), 0, 0, 0)
    cdef const Column* c
    cdef Py_ssize_t part, count, j = 0
    while j < table.width and table.view.index == NULL and table.view.rows > 8 * BLOCK:
        c = table.view.columns + j
        # The columns of one row-major array share their spans.
        count = max(1, min(c.stride // c.size, table.width - j))
        for part in range(min((c.stride * BLOCK + 1023) // 1024, count)):
            ahead.spans[ahead.stop // 4] = Span(
                locate(&table.view, j, table.view.first) + 1024 * part, c.stride)
            ahead.stop += 4
        j += count
    return ahead


cdef void pack_weight(const View* view, const int* columns, int count, Py_ssize_t start,
                      int rows, double* to) noexcept nogil:
    """Read the product of some columns, with zeros as padding."""
    cdef double[BLOCK] factor
    cdef int i, j
    fill(to, 0, rows, 1)
    for j in range(count):
        pack_column(view, columns[j], start, rows, 0, 1, factor)
        for i in range(rows):
            to[i] *= factor[i]
    fill(to, rows, padded(rows), 0)


cdef Basis identity_basis(int width, Scratch scratch) except *:
    cdef double* center = scratch.take(2 * width)
    fill(center, width, 2 * width, 1)
    return Basis(width, center, center + width, NULL, NULL)


cdef Basis read_basis(given, Table table, Scratch scratch) except *:
    """Read (center, scale, mix), which the caller keeps alive. None takes columns as they are."""
    if given is None:
        return identity_basis(table.width, scratch)
    cdef int k = len(given[0])
    if k > table.width:
        raise ValueError("the basis is wider than the table")
    cdef Basis basis = Basis(k, doubles(given[0], k), doubles(given[1], k), NULL, NULL)
    if given[2] is not None:
        basis.mix = doubles(given[2], <Py_ssize_t>k * k)
        basis.unmixed = scratch.columns(k)
    return basis


cdef int* read_positions(positions, int limit, Scratch scratch) except NULL:
    cdef int* found = <int*>scratch.take(len(positions))
    cdef int j
    for j, position in enumerate(positions):
        if not 0 <= position < limit:
            raise IndexError(f"no column {position} among {limit}")
        found[j] = position
    return found
