# The contrast of logit with discriminant analysis, in one sample of a batch. There are k features,
# and an equation for each class but the first. The contrast holds all the equations' slopes.

cdef void logit_influence(SampleFitter fitter, int equation, int rows, double** out) noexcept nogil:
    """Write the influence of a block's rows on one equation's slopes: a part of cov @ scores."""
    cdef Plan* plan = &fitter.plan
    cdef int i, j, other
    cdef const double* cov_row
    for j in range(fitter.k - 1):
        cov_row = fitter.cov + (equation * fitter.k + 1 + j) * fitter.p
        fill(out[j], 0, padded(rows), 0)
        for other in range(plan.block.predictors):
            combine(plan.packed, cov_row + other * fitter.k, fitter.k, padded(rows), plan.work,
                    NULL)
            for i in range(rows):
                out[j][i] += plan.work[i] * plan.block.gradient[other][i]


cdef void subtract_discriminant_influence(Plan* plan, const Discriminant* analysis, int equation,
                                          const int* codes, int rows, double** out) noexcept nogil:
    """Subtract precision u (s / count - u'beta / n) + beta / n, for one equation's slopes beta.

    u is a row's packed deviation from its class's mean, and count is that class's size. s is 1 in
    the equation's own class, -1 in the base, and else 0.
    """
    cdef double[BLOCK] multiplier       # of precision u
    cdef int i, j, sign
    cdef int k = analysis.k
    cdef Py_ssize_t n = plan.view.rows
    cdef const double* beta = analysis.coefficients + equation * (1 + k) + 1
    cdef double** deviations = plan.packed + 1
    combine(deviations, beta, k, padded(rows), multiplier, NULL)
    for i in range(rows):
        sign = (codes[i] == equation + 1) - (codes[i] == 0)
        multiplier[i] = sign / class_count(analysis, codes[i]) - multiplier[i] / n
    for j in range(k):
        combine(deviations, analysis.precision + j * k, k, padded(rows), plan.work, NULL)
        for i in range(rows):
            out[j][i] -= plan.work[i] * multiplier[i] + beta[j] / n


cdef double influence_statistic(SampleFitter fitter, const Discriminant* analysis,
                                double** influence, double* work) noexcept nogil:
    """Return d' inv(V) d, where d is the logit's q slopes less the discriminant's.

    Both must have been fitted. V sums the outer products of the differences between the two
    estimators' influences. `influence` holds q columns, and `work` 2 q (q + 1) values. The result
    is NaN if V is singular.
    """
    cdef Plan* plan = &fitter.plan
    cdef int[BLOCK] codes
    cdef int j, rows, equation, position
    cdef int k = analysis.k
    cdef int equations = analysis.classes - 1
    cdef Py_ssize_t q = equations * k
    cdef Py_ssize_t start
    cdef double* variance = work
    cdef double* root = variance + q * q
    cdef double* difference = root + q * q
    cdef double* solved_difference = difference + q
    memset(variance, 0, q * q * sizeof(double))
    for start from 0 <= start < plan.view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, plan.view.rows - start)
        evaluate_block(plan, fitter.solver.theta, start, rows, NULL)
        for equation in range(equations):
            logit_influence(fitter, equation, rows, influence + equation * k)
        pack_deviations(plan, analysis, start, rows, codes)
        for equation in range(equations):
            subtract_discriminant_influence(
                plan, analysis, equation, codes, rows, influence + equation * k)
        add_products(influence, q, influence, q, plan.weight, padded(rows), True, variance, q, NULL)
    if cholesky(variance, q, 0, root) == 0:
        return NAN
    for j in range(q):
        position = j + j // k + 1       # past the intercepts
        difference[j] = fitter.solver.theta[position] - analysis.coefficients[position]
        solved_difference[j] = difference[j]
    cholesky_solve(root, q, solved_difference)
    return dot(solved_difference, difference, q)
