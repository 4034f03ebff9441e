# The driver as Python sees it. A `kernel` argument is a fastlogit._engine.kernel.Kernel.

def sums(kernel, Table table not None, cnp.ndarray theta, bint curved, int every=1):
    """Return the value, gradient and, if `curved`, minus the Hessian, in one flat array."""
    cdef Scratch scratch = Scratch()
    cdef Pass w
    plan(&w, kernel, table, scratch)
    w.every = max(every, 1)
    cdef double* point = doubles(theta, w.p)
    cdef cnp.ndarray out = zeros(1 + w.p + (<Py_ssize_t>w.p * w.p if curved else 0))
    cdef double* to = data(out)
    with nogil:
        sum_rows(&w, point, curved, to)
    return out


def row_terms(kernel, Table table not None, cnp.ndarray theta, int order):
    """Return unweighted values (n), then slopes (m, n) and curvatures (m, m, n) up to `order`."""
    cdef Scratch scratch = Scratch()
    cdef Pass w
    plan(&w, kernel, table, scratch)
    cdef double* point = doubles(theta, w.p)
    cdef Py_ssize_t start, size, a, c, n = w.view.rows, m = w.block.predictors
    cdef Py_ssize_t slopes = m if order > 0 else 0, curves = m if order > 1 else 0
    cdef cnp.ndarray out = zeros(1 + slopes + curves * curves, n)
    cdef double* to = data(out)
    cdef int rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            size = rows * sizeof(double)
            evaluate_block(&w, point, start, rows, &w.ahead)
            take_logarithms(&w.block)
            memcpy(to + start, w.block.term, size)
            for a in range(slopes):
                memcpy(to + (1 + a) * n + start, w.block.gradient[a], size)
                for c in range(curves):
                    if coupled(&w, max(a, c), min(a, c)):
                        memcpy(to + (1 + m + a * m + c) * n + start,
                               w.block.neg_hessian[pair(max(a, c), min(a, c))], size)
    return out[0], out[1:1 + slopes], out[1 + slopes:].reshape(curves, curves, n)


def scores(kernel, Table table not None, cnp.ndarray theta):
    """Return each row's weighted gradient, as a column-major (n, p) array."""
    cdef Scratch scratch = Scratch()
    cdef Pass w
    plan(&w, kernel, table, scratch)
    cdef double* point = doubles(theta, w.p)
    cdef Py_ssize_t start, j, n = w.view.rows
    cdef cnp.ndarray out = zeros(w.p, n)
    cdef double* to = data(out)
    cdef int a, i, rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            evaluate_block(&w, point, start, rows, &w.ahead)
            weigh_block(&w, start, rows, False)
            for a in range(w.block.predictors):
                for j in range(w.starts[a], w.starts[a + 1]):
                    for i in range(rows):
                        to[j * n + start + i] = w.columns[j][i] * w.block.gradient[a][i]
    return out.T
