# The driver's passes as Python sees them. There are n rows, m predictors and p parameters.

def count_terms(kernel, Table table not None):
    """Return how many parameters a row can multiply, and how many of those every row does."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    return plan.most_terms, plan.packed_count


def sums(kernel, Table table not None, cnp.ndarray theta, bint with_hessian, int every=1):
    """Return the value, the gradient and, if `with_hessian`, minus the Hessian, in one array.

    They are weighted sums over one block of rows in `every`.
    """
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    plan.every = max(every, 1)
    cdef double* point = doubles(theta, plan.p)
    cdef cnp.ndarray result = zeros(count_bordered_sums(&plan.border, with_hessian))
    cdef double* out = data(result)
    with nogil:
        sum_rows(&plan, point, with_hessian, out)
    return result


def row_terms(kernel, Table table not None, cnp.ndarray theta, int order):
    """Return each row's unweighted value (n), gradient (m, n) and neg_hessian (m, m, n) in eta.

    The arrays of derivatives above `order` are empty.
    """
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef double* point = doubles(theta, plan.p)
    cdef Py_ssize_t start, size, a, b
    cdef Py_ssize_t n = plan.view.rows
    cdef Py_ssize_t m = plan.block.predictors
    cdef Py_ssize_t gradient_size = m if order > 0 else 0
    cdef Py_ssize_t hessian_size = m if order > 1 else 0
    cdef cnp.ndarray result = zeros(1 + gradient_size + hessian_size * hessian_size, n)
    cdef double* out = data(result)
    cdef int rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            size = rows * sizeof(double)
            evaluate_block(&plan, point, start, rows, &plan.prefetcher)
            take_logarithms(&plan.block)
            memcpy(out + start, plan.block.term, size)
            for a in range(gradient_size):
                memcpy(out + (1 + a) * n + start, plan.block.gradient[a], size)
                for b in range(hessian_size):
                    if coupled(&plan, max(a, b), min(a, b)):
                        memcpy(out + (1 + m + a * m + b) * n + start,
                               plan.block.neg_hessian[pair(max(a, b), min(a, b))], size)
    gradients = result[1:1 + gradient_size]
    neg_hessians = result[1 + gradient_size:].reshape(hessian_size, hessian_size, n)
    return result[0], gradients, neg_hessians
