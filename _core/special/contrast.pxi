# The contrast of logit with discriminant analysis, in one sample of a batch.

cdef double influence_statistic(SampleFitter fitter, const Discriminant* analysis,
                                double* work) noexcept nogil:
    """Return d' inv(V) d, where d is the logit's k slope coefficients less the discriminant's.

    Both must have been fitted. V sums the outer products of the differences between the two
    estimators' influences. With x for a row's regressors and u for its deviation from its class's
    mean, these influences are
        logit         the slopes' part of cov x (y - p)
        discriminant  precision u ((2 y - 1) / count[y] - u'beta / n) + beta / n
    `work` holds 2 k (k + 1) values. The result is NaN if V is singular.
    """
    cdef Plan* plan = &fitter.plan
    cdef int[BLOCK] codes
    cdef double[BLOCK] multiplier       # of precision u
    cdef int i, j, rows
    cdef int k = analysis.k
    cdef Py_ssize_t start
    cdef Py_ssize_t n = plan.view.rows
    cdef const double* beta = analysis.coefficients + 1
    cdef double** deviations = plan.packed + 1
    cdef double** influence = fitter.block
    cdef double* residual = plan.block.gradient[0]
    cdef double* solved_deviation = plan.work
    cdef double* variance = work
    cdef double* root = variance + k * k
    cdef double* difference = root + k * k
    cdef double* solved_difference = difference + k
    memset(variance, 0, k * k * sizeof(double))
    for start from 0 <= start < n by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, n - start)
        evaluate_block(plan, fitter.solver.theta, start, rows, NULL)
        for j in range(k):
            combine(plan.packed, fitter.cov + (1 + j) * (1 + k), 1 + k, padded(rows), influence[j],
                    NULL)
        pack_deviations(plan, analysis, start, rows, codes)
        combine(deviations, beta, k, padded(rows), multiplier, NULL)
        for i in range(rows):
            multiplier[i] = (2 * codes[i] - 1) / class_count(analysis, codes[i]) - multiplier[i] / n
        for j in range(k):
            combine(deviations, analysis.precision + j * k, k, padded(rows), solved_deviation, NULL)
            for i in range(rows):
                influence[j][i] = (influence[j][i] * residual[i]
                                   - solved_deviation[i] * multiplier[i] - beta[j] / n)
        add_products(influence, k, influence, k, plan.weight, padded(rows), True, variance, k, NULL)
    if cholesky(variance, k, 0, root) == 0:
        return NAN
    for j in range(k):
        difference[j] = fitter.solver.theta[1 + j] - beta[j]
        solved_difference[j] = difference[j]
    cholesky_solve(root, k, solved_difference)
    return dot(solved_difference, difference, k)
