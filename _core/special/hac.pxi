# Kernel-weighted sums of lagged products. Rows before `skip` serve only as history.

cdef void accumulate(double** block, int width, int rows, double* carried) noexcept nogil:
    """Replace each column by its running sum. Four at a time hide the latency of an addition."""
    cdef int i, j
    cdef double a, b, c, d
    for j from 0 <= j < width by 4:
        a, b, c, d = carried[j], carried[j + 1], carried[j + 2], carried[j + 3]
        for i in range(rows):
            a += block[j][i]
            b += block[j + 1][i]
            c += block[j + 2][i]
            d += block[j + 3][i]
            block[j][i], block[j + 1][i], block[j + 2][i], block[j + 3][i] = a, b, c, d
        carried[j], carried[j + 1], carried[j + 2], carried[j + 3] = a, b, c, d


def moving_gram(Table table not None, basis, Py_ssize_t span, Py_ssize_t skip, Py_ssize_t stop):
    """Return the sum of s s' for skip <= t < stop, where s sums the `span` rows up to row t.

    Rows outside the table are zero. Over all t this is `span` times Bartlett's estimator.
    """
    if not (span > 0 and 0 <= skip <= stop <= table.view.rows + span):
        raise IndexError("the moving sums lie outside the table")
    cdef Scratch scratch = Scratch()
    cdef Packing packing = read_packing(basis, table, scratch)
    cdef int i, j, rows, k = packing.width
    cdef double** block = scratch.columns(k + 3)
    cdef double** leaving = scratch.columns(k + 1)
    cdef double* weight = leaving[k]
    cdef double* carried = scratch.take(k + 3)
    cdef cnp.ndarray out = zeros(k, k)
    cdef double* to = data(out)
    cdef Py_ssize_t end, t = 0, n = table.view.rows
    cdef Prefetcher ahead = new_prefetcher(table, scratch)
    with nogil:
        while t < stop:
            # A block never straddles a point where rows start to enter, leave or count.
            end = min(t + BLOCK, stop, n if t < n else stop, span if t < span else stop,
                      skip if t < skip else stop)
            rows = end - t
            start_prefetch(&ahead, end)
            if t < n:
                pack(&table.view, &packing, t, rows, block, NULL)
            else:
                memset(block[0], 0, k * PITCH * sizeof(double))
            if t >= span:
                pack(&table.view, &packing, t - span, rows, leaving, NULL)
                for j in range(k):
                    for i from 0 <= i < rows by LANES:
                        store(block[j] + i, load(block[j] + i) - load(leaving[j] + i))
            accumulate(block, k, rows, carried)
            if t >= skip:
                pack_weight(&table.view, NULL, 0, t, rows, weight)
                add_products(block, k, block, k, weight, padded(rows), True, to, k, &ahead)
            t = end
        mirror_lower(to, k)
    return out


def lagged_products(Table table not None, basis, cnp.ndarray taps, Py_ssize_t skip):
    """Return the sum over t >= skip and over j of taps[j] x[t] x[t - j]'."""
    cdef Scratch scratch = Scratch()
    cdef Packing packing = read_packing(basis, table, scratch)
    cdef int j, lag, rows, k = packing.width, lags = len(taps) - 1
    cdef double* coefficients = doubles(taps, max(lags, 0) + 1)
    cdef double** block = scratch.columns(k)
    cdef double** filtered = scratch.columns(k + 1)
    cdef double** shifted = <double**>scratch.take(lags + 1)
    cdef double* history = scratch.take(<Py_ssize_t>k * lags)
    cdef double* line = scratch.take(lags + BLOCK)
    cdef cnp.ndarray out = zeros(k, k)
    cdef double* to = data(out)
    cdef Py_ssize_t t = 0, n = table.view.rows
    for lag in range(lags + 1):
        shifted[lag] = line + lags - lag
    with nogil:
        while t < n:
            rows = min(t + BLOCK, n, skip if t < skip else n) - t
            pack(&table.view, &packing, t, rows, block, NULL)
            for j in range(k):
                memcpy(line, history + j * lags, lags * sizeof(double))
                memcpy(line + lags, block[j], padded(rows) * sizeof(double))
                memcpy(history + j * lags, line + rows, lags * sizeof(double))
                combine(shifted, coefficients, lags + 1, padded(rows), filtered[j], NULL)
            if t >= skip:
                pack_weight(&table.view, NULL, 0, t, rows, filtered[k])
                add_products(block, k, filtered, k, filtered[k], padded(rows), False, to, k, NULL)
            t += rows
    return out
