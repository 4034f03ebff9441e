# Weighted sums of lagged products, for HAC covariances. x[t] is row t of the packed columns. Rows
# before `skip` serve only as history, so that a long series can be summed in chunks.

cdef void accumulate(double** block, int width, int rows, double* carried) noexcept nogil:
    """Replace each column by its running sum, which starts from `carried` and ends in it.

    Four columns at a time hide the latency of an addition, so both arrays need three to spare.
    """
    cdef int i, j
    cdef double sum0, sum1, sum2, sum3
    for j from 0 <= j < width by 4:
        sum0 = carried[j]
        sum1 = carried[j + 1]
        sum2 = carried[j + 2]
        sum3 = carried[j + 3]
        for i in range(rows):
            sum0 += block[j][i]
            sum1 += block[j + 1][i]
            sum2 += block[j + 2][i]
            sum3 += block[j + 3][i]
            block[j][i] = sum0
            block[j + 1][i] = sum1
            block[j + 2][i] = sum2
            block[j + 3][i] = sum3
        carried[j] = sum0
        carried[j + 1] = sum1
        carried[j + 2] = sum2
        carried[j + 3] = sum3


def moving_gram(Table table not None, packing, Py_ssize_t span, Py_ssize_t skip, Py_ssize_t stop):
    """Return the sum of s s' for skip <= t < stop, where s sums the `span` rows up to row t.

    Rows outside the table are zero. Over all t this is `span` times Bartlett's estimator.
    """
    if not (span > 0 and 0 <= skip <= stop <= table.view.rows + span):
        raise IndexError("the moving sums lie outside the table")
    cdef Scratch scratch = Scratch()
    cdef Packing layout = read_packing(packing, table, scratch)
    cdef int i, j, rows
    cdef int k = layout.width
    cdef double** block = scratch.columns(k + 3)
    cdef double** leaving = scratch.columns(k + 1)
    cdef double* weight = leaving[k]
    cdef double* carried = scratch.take(k + 3)
    cdef cnp.ndarray result = zeros(k, k)
    cdef double* out = data(result)
    cdef Py_ssize_t end
    cdef Py_ssize_t t = 0
    cdef Py_ssize_t n = table.view.rows
    cdef Prefetcher prefetcher = new_prefetcher(table, scratch)
    with nogil:
        while t < stop:
            # A block never straddles a point where rows cease to enter, or start to leave or count.
            end = min(t + BLOCK, stop, n if t < n else stop, span if t < span else stop,
                      skip if t < skip else stop)
            rows = end - t
            start_prefetch(&prefetcher, end)
            # s is the running sum of x[t] - x[t - span].
            if t < n:
                pack(&table.view, &layout, t, rows, block, NULL)
            else:
                memset(block[0], 0, k * PITCH * sizeof(double))
            if t >= span:
                pack(&table.view, &layout, t - span, rows, leaving, NULL)
                for j in range(k):
                    for i from 0 <= i < rows by LANES:
                        store(block[j] + i, load(block[j] + i) - load(leaving[j] + i))
            accumulate(block, k, rows, carried)
            if t >= skip:
                pack_weight(&table.view, NULL, 0, t, rows, weight)
                add_products(block, k, block, k, weight, padded(rows), True, out, k, &prefetcher)
            t = end
        mirror_lower(out, k)
    return result


def lagged_products(Table table not None, packing, cnp.ndarray taps, Py_ssize_t skip):
    """Return the sum over t >= skip and over j of taps[j] x[t] x[t - j]'."""
    cdef Scratch scratch = Scratch()
    cdef Packing layout = read_packing(packing, table, scratch)
    cdef int j, lag, rows
    cdef int k = layout.width
    cdef int lags = len(taps) - 1
    cdef double* coefficients = doubles(taps, max(lags, 0) + 1)
    cdef double** block = scratch.columns(k)
    cdef double** filtered = scratch.columns(k + 1)     # the sum over j of taps[j] x[t - j]
    cdef double* weight = filtered[k]
    cdef double* history = scratch.take(<Py_ssize_t>k * lags)   # each column's last `lags` rows
    cdef double* series = scratch.take(lags + BLOCK)    # one column's history, then its block
    cdef double** lagged = <double**>scratch.take(lags + 1)     # that block at each lag
    cdef cnp.ndarray result = zeros(k, k)
    cdef double* out = data(result)
    cdef Py_ssize_t t = 0
    cdef Py_ssize_t n = table.view.rows
    for lag in range(lags + 1):
        lagged[lag] = series + lags - lag
    with nogil:
        while t < n:
            rows = min(t + BLOCK, n, skip if t < skip else n) - t
            pack(&table.view, &layout, t, rows, block, NULL)
            for j in range(k):
                memcpy(series, history + j * lags, lags * sizeof(double))
                memcpy(series + lags, block[j], padded(rows) * sizeof(double))
                memcpy(history + j * lags, series + rows, lags * sizeof(double))
                combine(lagged, coefficients, lags + 1, padded(rows), filtered[j], NULL)
            if t >= skip:
                pack_weight(&table.view, NULL, 0, t, rows, weight)
                add_products(block, k, filtered, k, weight, padded(rows), False, out, k, NULL)
            t += rows
    return result
