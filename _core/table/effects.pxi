# Columns to which the effects of some factors are added as they are packed. Each factor's codes are
# a column of the table, and all factors' levels are numbered in one sequence.

cdef struct Factors:
    Column* codes           # one for each factor
    int* firsts             # the number of each factor's level 0
    int* counts             # of its levels
    int count               # of factors
    Py_ssize_t level_count  # in all

cdef struct Effects:
    Factors factors
    const double* values    # (level_count, pitch)
    Py_ssize_t pitch


cdef Factors read_factors(given, Table table, Scratch scratch) except *:
    """Read a sequence of each factor's column of codes, first level and number of levels."""
    cdef Factors factors
    cdef int f, column
    factors.count = len(given)
    factors.codes = <Column*>scratch.take(factors.count * sizeof(Column) // sizeof(double))
    factors.firsts = <int*>scratch.take(factors.count)
    factors.counts = factors.firsts + factors.count
    factors.level_count = 0
    for f in range(factors.count):
        column, factors.firsts[f], factors.counts[f] = given[f]
        if not 0 <= column < table.width or factors.firsts[f] < 0 or factors.counts[f] < 0:
            raise IndexError("a factor lies outside the table")
        factors.codes[f] = table.view.columns[column]
        factors.level_count = max(
            factors.level_count, <Py_ssize_t>factors.firsts[f] + factors.counts[f])
    if factors.level_count > INT_MAX:
        raise ValueError("there are too many levels")
    return factors


cdef inline void find_levels(const View* view, const Factors* factors, int f, Py_ssize_t start,
                             int rows, int* levels) noexcept nogil:
    """Write factor f's level in some rows, or -1 if it has none."""
    cdef View own = view[0]
    own.columns = factors.codes
    cdef const Column* column = factors.codes + f
    cdef const int32_t* codes = <const int32_t*>locate(&own, f, 0)
    cdef double[BLOCK] values
    cdef int first = factors.firsts[f]
    cdef uint32_t code
    cdef uint32_t count = factors.counts[f]
    cdef int i
    cdef bint is_int32 = column.kind == b"i" and column.size == column.stride == 4
    if is_int32 and own.row_numbers:
        for i in range(rows):
            code = codes[own.row_numbers[own.first + start + i]]
            levels[i] = first + code if code < count else -1
    elif is_int32:      # a loop of its own, which the compiler vectorises
        codes += own.first + start
        for i in range(rows):
            levels[i] = first + codes[i] if <uint32_t>codes[i] < count else -1
    else:
        pack_column(&own, f, start, rows, 0, 1, values)
        for i in range(rows):
            levels[i] = first + <int>values[i] if 0 <= values[i] < count else -1


cdef void pack_with_effects(const View* view, int j, Py_ssize_t start, int rows, double center,
                            double scale, double* out) noexcept nogil:
    """Pack a column that has effects. A row without a level is NaN."""
    cdef Column plain = view.columns[j]
    cdef const Effects* effects = plain.effects
    cdef const double* values = effects.values + plain.effect_column
    cdef Py_ssize_t pitch = effects.pitch
    cdef View own = view[0]
    cdef int[BLOCK] levels
    cdef int f, i
    plain.effects = NULL
    own.columns = &plain
    pack_column(&own, 0, start, rows, 0, 1, out)
    for f in range(effects.factors.count):
        find_levels(view, &effects.factors, f, start, rows, levels)
        for i in range(rows):
            out[i] += values[levels[i] * pitch] if levels[i] >= 0 else NAN
    for i in range(rows):
        out[i] = (out[i] - center) * scale
    fill(out, rows, padded(rows), out[rows - 1])


def plus_effects(Table table not None, factors, columns, cnp.ndarray values):
    """Return a table in which some columns have the effects of their rows' levels added.

    `values` has a row for each level, and a column for each of `columns`.
    """
    cdef Scratch scratch = Scratch()
    cdef Table other = table.select(range(table.width))
    cdef Effects* effects = <Effects*>scratch.take(sizeof(Effects) // sizeof(double) + 1)
    cdef int j, column
    effects.factors = read_factors(factors, table, scratch)
    effects.pitch = len(columns)
    effects.values = doubles(values, effects.factors.level_count * effects.pitch)
    other.arrays = (other.arrays, scratch, values)
    for j, column in enumerate(columns):
        if not 0 <= column < table.width or other.view.columns[column].effects:
            raise IndexError("a column lies outside the table, or has effects already")
        other.view.columns[column].effects = effects
        other.view.columns[column].effect_column = j
    return other


def levels_of_rows(Table table not None, factors):
    """Return the (rows, factors) int32 levels."""
    cdef Scratch scratch = Scratch()
    cdef Factors read = read_factors(factors, table, scratch)
    cdef Py_ssize_t start
    cdef cnp.npy_intp[2] shape = [table.view.rows, read.count]
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, shape, cnp.NPY_INT32, 0)
    cdef int32_t* out = <int32_t*>data(result)
    cdef int[BLOCK] levels
    cdef int f, i, rows
    with nogil:
        for start from 0 <= start < table.view.rows by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, table.view.rows - start)
            for f in range(read.count):
                find_levels(&table.view, &read, f, start, rows, levels)
                for i in range(rows):
                    out[(start + i) * read.count + f] = levels[i]
    return result
