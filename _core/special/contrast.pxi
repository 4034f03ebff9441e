# The contrast of logit with discriminant analysis, in one sample of a batch.

cdef double influence_statistic(SampleFitter fitter, Discriminant* d) noexcept nogil:
    """Compare the logit and discriminant slopes through their influence functions."""
    cdef int[BLOCK] code
    cdef double[BLOCK] lean
    cdef int i, j, rows, k = d.k
    cdef Py_ssize_t start, n = fitter.w.view.rows
    cdef double* beta = d.coefficients + 1
    cdef double** z = fitter.w.packed
    cdef double* part = z[k + 3]
    cdef double* products = fitter.work
    cdef double* gap = fitter.work + 2 * k * k
    memset(products, 0, k * k * sizeof(double))
    for start from 0 <= start < n by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, n - start)
        evaluate_block(&fitter.w, fitter.solver.theta, start, rows, NULL)
        for j in range(k):
            combine(z, fitter.cov + (1 + j) * (1 + k), 1 + k, padded(rows), fitter.block[j], NULL)
        pack_deviations(&fitter.w, d, start, rows, code)
        combine(z + 1, beta, k, padded(rows), lean, NULL)
        for i in range(rows):
            lean[i] = (2 * code[i] - 1) / d.sums[code[i] * (1 + k)] - lean[i] / n
        for j in range(k):
            combine(z + 1, d.inverse + j * k, k, padded(rows), part, NULL)
            for i in range(rows):
                fitter.block[j][i] = (fitter.block[j][i] * fitter.w.block.gradient[0][i]
                                    - part[i] * lean[i] - beta[j] / n)
        add_products(fitter.block, k, fitter.block, k, z[k + 2], padded(rows), True, products, k,
                     NULL)
    if cholesky(products, k, 0, products + k * k) == 0:
        return NAN
    for j in range(k):
        gap[j] = fitter.solver.theta[1 + j] - beta[j]
        products[j] = gap[j]
    cholesky_solve(products + k * k, k, gap)
    return dot(gap, products, k)
