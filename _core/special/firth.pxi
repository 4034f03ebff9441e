# Firth's penalty for a logit: half the log-determinant of the information L L'. For a row with the
# packed columns z, the weight w and the probability q, let u = inv(L) z, h = u'u, v = q (1 - q)
# and s = w v (1 - 2 q). The penalty's derivatives follow from three sums over the rows:
#   first   sum of s h z                    gradient  first / 2
#   second  sum of w v (1 - 6 v) h z z'     Hessian   (second[a, b] - <third[a], third[b]>) / 2
#   third   [a] sum of s z[a] u u'
# The last two cost p^3 a row. Where they are left out, so is the penalty's Hessian.

cdef struct Firth:
    Plan plan
    double weight           # of the penalty
    bint is_exact           # the penalty's Hessian is wanted
    double* root            # L
    double** whitened       # u for a block's rows, then two columns for any use
    double* penalty_sums    # first, second and third


cdef inline Py_ssize_t count_penalty_sums(Py_ssize_t p, bint is_exact) noexcept nogil:
    return p + (p * p + p * p * p if is_exact else 0)


cdef int make_firth(Firth* firth, kernel, Table table, bint is_exact, Scratch scratch) except -1:
    make_plan(&firth.plan, kernel, table, scratch, packs_all=True)
    if kernel.loss != "logit":
        raise ValueError("Firth's penalty needs the logit's loss")
    cdef Py_ssize_t p = firth.plan.p
    firth.is_exact = is_exact
    firth.root = scratch.take(p * p)
    firth.whitened = scratch.columns(p + 2)
    firth.penalty_sums = scratch.take(count_penalty_sums(p, is_exact))
    return 0


cdef void whiten_block(Firth* firth, double* leverage) noexcept nogil:
    """Solve L u = z for each row of the current block, and write its h."""
    cdef Plan* plan = &firth.plan
    cdef Py_ssize_t p = plan.p
    cdef int i, j
    cdef double* u
    fill(leverage, 0, plan.block.rows, 0)
    for j in range(p):
        u = firth.whitened[j]
        combine(firth.whitened, firth.root + j * p, j, plan.block.rows, u, NULL)
        for i in range(plan.block.rows):
            u[i] = (plan.columns[j][i] - u[i]) * (1 / firth.root[j * p + j])
            leverage[i] += u[i] * u[i]


cdef void sum_penalty(Firth* firth, const double* theta, bint is_exact) noexcept nogil:
    """Fill `penalty_sums`, given the root. Of each matrix only the lower triangle is right."""
    cdef Plan* plan = &firth.plan
    cdef Block* block = &plan.block
    cdef Py_ssize_t start, a
    cdef Py_ssize_t p = plan.p
    cdef double* second = firth.penalty_sums + p
    cdef double* third = second + p * p
    cdef double* leverage = firth.whitened[p]
    cdef double* skew = firth.whitened[p + 1]      # s
    cdef double* variance = block.neg_hessian[0]
    cdef double* work = plan.work
    cdef int i, rows
    memset(firth.penalty_sums, 0, count_penalty_sums(p, is_exact) * sizeof(double))
    for start from 0 <= start < plan.view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, plan.view.rows - start)
        evaluate_block(plan, theta, start, rows, &plan.prefetcher)
        pack_weight(&plan.view, plan.weights, plan.weight_count, start, rows, plan.weight)
        whiten_block(firth, leverage)
        for i in range(block.rows):
            skew[i] = plan.weight[i] * variance[i] * (
                1 - 2 * (block.outcome[0][i] - block.gradient[0][i]))
            work[i] = skew[i] * leverage[i]
        add_dots(plan.columns, p, work, block.rows, firth.penalty_sums, NULL)
        if not is_exact:
            continue
        for i in range(block.rows):
            work[i] = plan.weight[i] * variance[i] * (1 - 6 * variance[i]) * leverage[i]
        add_products(plan.columns, p, plan.columns, p, work, block.rows, True, second, p, NULL)
        for a in range(p):
            for i in range(block.rows):
                work[i] = skew[i] * plan.columns[a][i]
            add_products(firth.whitened, p, firth.whitened, p, work, block.rows, True,
                         third + a * p * p, p, NULL)


cdef void add_penalty(const double* root, double* penalty_sums, Py_ssize_t p, bint is_exact,
                      double weight, double* sums) noexcept nogil:
    """Turn a log-likelihood's value, gradient and minus its Hessian into the penalised ones."""
    cdef Py_ssize_t a, b
    cdef double* neg_hessian = sums + 1 + p
    cdef double* second = penalty_sums + p
    cdef double* third = second + p * p
    for a in range(p):
        sums[0] += weight * log(root[a * p + a])
        sums[1 + a] += weight * penalty_sums[a] / 2
    if not is_exact:
        return
    for a in range(p):
        mirror_lower(third + a * p * p, p)
        for b in range(a + 1):
            neg_hessian[a * p + b] -= weight * (
                second[a * p + b] - dot(third + a * p * p, third + b * p * p, p * p)) / 2
    mirror_lower(neg_hessian, p)


cdef int penalised_sums(void* context, const double* theta, bint with_hessian,
                        double* sums) noexcept nogil:
    """The Objective whose context is a Firth. It always needs room for the Hessian."""
    cdef Firth* firth = <Firth*>context
    cdef Py_ssize_t p = firth.plan.p
    cdef bint is_exact = with_hessian and firth.is_exact
    sum_rows(&firth.plan, theta, True, sums)
    if cholesky(sums + 1 + p, p, 0, firth.root) == 0:
        sums[0] = -INFINITY
        return 0
    sum_penalty(firth, theta, is_exact)
    add_penalty(firth.root, firth.penalty_sums, p, is_exact, firth.weight, sums)
    return 0


def firth_sums(kernel, Table table not None, cnp.ndarray theta, cnp.ndarray root, bint is_exact):
    """Return a table's part of the penalty's sums, given the root of the whole information."""
    cdef Scratch scratch = Scratch()
    cdef Firth firth
    make_firth(&firth, kernel, table, is_exact, scratch)
    cdef Py_ssize_t p = firth.plan.p
    firth.root = doubles(root, p * p)
    cdef double* point = doubles(theta, p)
    with nogil:
        sum_penalty(&firth, point, is_exact)
    return copied(firth.penalty_sums, count_penalty_sums(p, is_exact))


def firth_penalise(cnp.ndarray sums, cnp.ndarray root, cnp.ndarray penalty_sums, bint is_exact,
                   double weight):
    """Add the penalty, from its sums over all tables, to the log-likelihood's sums in place."""
    cdef Py_ssize_t p = len(root)
    add_penalty(doubles(root, p * p), doubles(penalty_sums, count_penalty_sums(p, is_exact)), p,
                is_exact, weight, doubles(sums, count_sums(p, with_hessian=True)))


def firth_climb(kernel, Table table not None, bint is_exact, double weight, cnp.ndarray starts,
                cnp.ndarray directions, int maxiter, double tol, double step_limit):
    """Maximise the penalised likelihood of one table from each start. Return what `climb` does."""
    cdef Scratch scratch = Scratch()
    cdef Firth firth
    make_firth(&firth, kernel, table, is_exact, scratch)
    firth.weight = weight
    return climb(penalised_sums, &firth, firth.plan.p, starts, directions, maxiter, tol, weight,
                 step_limit)
