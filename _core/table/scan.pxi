# One look at every value, and the shift and scale that follow from it.

cdef enum:
    LOW, HIGH, TOTAL, FRACTION, MIDDLE, SURVEY_ROWS

cdef enum:
    MIDDLE_OF = 9


cdef double middle(const View* view, int j) noexcept nogil:
    """Return the median of a few spread-out rows: a centre that no outlier can drag."""
    cdef double[PADDING] value
    cdef int64_t[MIDDLE_OF] index
    cdef int i, m
    for i in range(MIDDLE_OF):
        index[i] = view.first + (2 * i + 1) * view.rows // (2 * MIDDLE_OF)
        if view.index:
            index[i] = view.index[index[i]]
    cdef View few = View(view.columns, view.width, 0, MIDDLE_OF, &index[0], view.sample)
    pack_column(&few, j, 0, MIDDLE_OF, 0, 1, value)
    for i in range(MIDDLE_OF // 2 + 1):
        for m in range(i + 1, MIDDLE_OF):
            value[i], value[m] = min(value[i], value[m]), max(value[i], value[m])
    return value[MIDDLE_OF // 2]


cdef void survey_view(const View* view, const Basis* raw, double** block, double* state,
                      Ahead* ahead, double* out) noexcept nogil:
    """Fill SURVEY_ROWS x width values. `state` holds 4 LANES values for each column."""
    cdef int i, j, rows, k = raw.width
    cdef Py_ssize_t start
    cdef vec x, y, low, high, total, fraction
    cdef double* s
    for j in range(k):
        s = state + 4 * LANES * j
        fill(s, 0, LANES, INFINITY)
        fill(s, LANES, 2 * LANES, -INFINITY)
        fill(s, 2 * LANES, 4 * LANES, 0)
    for start from 0 <= start < view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, view.rows - start)
        look_ahead(ahead, start + BLOCK)
        pack(view, raw, start, rows, block, ahead)
        for j in range(k):
            s = state + 4 * LANES * j
            low = load(s)
            high = load(s + LANES)
            total = load(s + 2 * LANES)
            fraction = load(s + 3 * LANES)
            for i from 0 <= i < padded(rows) by 2 * LANES:
                if i % 64 == 0:
                    fetch(ahead)
                x = load(block[j] + i)
                y = load(block[j] + i + LANES)
                low = vmin(vmin(x, y), low)
                high = vmax(vmax(x, y), high)
                total = total + (x + y)
            # One fraction settles the matter, so most columns skip this loop.
            if lane_sum(fraction) == 0:
                for i from 0 <= i < padded(rows) by LANES:
                    x = vabs(load(block[j] + i))
                    fraction = fraction + vabs((x + 2.0 ** 52) - 2.0 ** 52 - x)
            store(s, low)
            store(s + LANES, high)
            store(s + 2 * LANES, total)
            store(s + 3 * LANES, fraction)
            s[2 * LANES] -= (padded(rows) - rows) * block[j][rows - 1]
    for j in range(k):
        s = state + 4 * LANES * j
        for i in range(1, LANES):
            s[0], s[LANES] = min(s[0], s[i]), max(s[LANES], s[LANES + i])
        out[LOW * k + j], out[HIGH * k + j] = s[0], s[LANES]
        out[TOTAL * k + j] = lane_sum(load(s + 2 * LANES))
        out[FRACTION * k + j] = lane_sum(load(s + 3 * LANES)) != 0
        out[MIDDLE * k + j] = middle(view, j) if view.rows else 0


def survey(Table table not None):
    """Return rows of lowest, highest, sum, any-fraction and middle values, by column.

    A NaN or an infinity shows in the sum.
    """
    cdef Scratch scratch = Scratch()
    cdef Basis raw = identity_basis(table.width, scratch)
    cdef double** block = scratch.columns(table.width)
    cdef double* state = scratch.take(4 * LANES * table.width)
    cdef cnp.ndarray out = zeros(SURVEY_ROWS, table.width)
    cdef double* to = data(out)
    cdef Ahead ahead = new_ahead(table, scratch)
    with nogil:
        survey_view(&table.view, &raw, block, state, &ahead, to)
    return out
