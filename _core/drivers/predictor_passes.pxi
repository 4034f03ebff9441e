# Passes that look at the linear predictors alone, and call no loss.

cdef enum:
    MOMENTS = 8             # of the predictor within a bin: its powers 0 to 7

BIN_MOMENTS = MOMENTS


def predictor_covariances(kernel, Table table not None, cnp.ndarray cov):
    """Return the (m, m, n) covariances of each row's predictors, given that of the parameters."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef RowTerms terms = new_row_terms(&plan, scratch)
    cdef Py_ssize_t start, a, b
    cdef Py_ssize_t n = plan.view.rows
    cdef Py_ssize_t m = plan.block.predictors
    cdef const double* matrix = doubles(cov, <Py_ssize_t>plan.p * plan.p)
    cdef const double* row
    cdef cnp.ndarray result = zeros(m * m, n)
    cdef double* out = data(result)
    cdef double total, inner
    cdef int e, f, i, rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            pack_regressors(&plan, start, rows, &plan.prefetcher)
            for i in range(rows):
                list_terms(&plan, i, &terms)
                for a in range(m):
                    for b in range(a + 1):
                        total = 0
                        for e in range(terms.starts[a], terms.starts[a + 1]):
                            row = matrix + <Py_ssize_t>terms.parameters[e] * plan.p
                            inner = 0
                            for f in range(terms.starts[b], terms.starts[b + 1]):
                                inner += row[terms.parameters[f]] * terms.values[f]
                            total += terms.values[e] * inner
                        out[(a * m + b) * n + start + i] = total
                        out[(b * m + a) * n + start + i] = total
    return result.reshape(m, m, n)


def binned_moments(kernel, Table table not None, cnp.ndarray theta, double low, double width,
                   Py_ssize_t bins):
    """Return the (bins, p, BIN_MOMENTS) weighted sums of each column times powers of u.

    The kernel has one predictor. Bin b holds its values from low + b width up to one width more,
    and u runs from -1 to 1 across each. Also return the mask of the bins that hold some row.
    """
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    if plan.block.predictors != 1:
        raise ValueError("binned moments need one predictor")
    cdef RowTerms terms = new_row_terms(&plan, scratch)
    cdef const double* point = doubles(theta, plan.p)
    cdef Py_ssize_t start, which
    cdef Py_ssize_t n = plan.view.rows
    cdef cnp.ndarray result = zeros(bins, plan.p * MOMENTS)
    cdef cnp.ndarray is_used = zeros(bins)
    cdef double* sums = data(result)
    cdef double* used = data(is_used)
    cdef double* out
    cdef double[MOMENTS] powers
    cdef double position, u
    cdef int e, i, r, rows
    cdef bint is_in_range = True
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            find_predictors(&plan, point, start, rows, &plan.prefetcher)
            pack_weight(&plan.view, plan.weights, plan.weight_count, start, rows, plan.weight)
            for i in range(rows):
                position = (plan.block.eta[0][i] - low) * (1 / width)
                if not 0 <= position < bins:
                    is_in_range = False
                    continue
                which = <Py_ssize_t>position
                used[which] = 1
                u = 2 * (position - which) - 1
                powers[0] = plan.weight[i]
                for r in range(1, <int>MOMENTS):
                    powers[r] = powers[r - 1] * u
                list_terms(&plan, i, &terms)
                for e in range(terms.starts[1]):
                    out = sums + (which * plan.p + terms.parameters[e]) * MOMENTS
                    for r from 0 <= r < MOMENTS by LANES:
                        store(out + r, load(out + r) + terms.values[e] * load(&powers[r]))
    if not is_in_range:
        raise IndexError("a predictor lies outside the bins")
    return result.reshape(bins, plan.p, MOMENTS), is_used > 0
