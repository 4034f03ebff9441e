# The continuously updated GMM objective, for m moments that are linear in p parameters. The moments
# are a sum of 1 + p parts with the coefficients a = (1, -theta), so nothing here depends on the
# number of rows:
#   g = sum of a[i] totals[i]                     the summed moments
#   S = sum of a[i] a[j] products[i, :, j, :]     their covariance
#   C[i] = sum of a[j] products[i, :, j, :]       the covariance of part i with them
# With v = inv(S) g, and i and j for the parts of two parameters:
#   value              -g'v / 2
#   gradient[i]        D[i]'v, where D[i] = totals[i] - C[i] v
#   neg_hessian[i, j]  E[i]' inv(S) E[j] - v' products[i, :, j, :] v, where E[i] = D[i] - C[i]'v

cdef struct Cue:
    Py_ssize_t p
    Py_ssize_t m
    const double* totals        # a position r < q = (1 + p) m is moment r % m of part r // m
    const double* products
    double* a
    double* part_covariances    # C, (q, m)
    double* g
    double* s
    double* root                # of S
    double* v
    double* d                   # D, (p, m)
    double* e                   # E, (p, m)
    double* solved_e            # inv(S) E[i]


cdef Cue new_cue(Py_ssize_t p, Py_ssize_t m, Scratch scratch) except *:
    """Return an objective that has yet to be given its totals and products."""
    cdef Cue cue
    cue.p = p
    cue.m = m
    # The three that are summed come first, so that they can be cleared together.
    cue.part_covariances = scratch.take((1 + p) * m * m + 2 * m * m + 3 * m + 2 * p * m + 1 + p)
    cue.g = cue.part_covariances + (1 + p) * m * m
    cue.s = cue.g + m
    cue.root = cue.s + m * m
    cue.v = cue.root + m * m
    cue.solved_e = cue.v + m
    cue.d = cue.solved_e + m
    cue.e = cue.d + p * m
    cue.a = cue.e + p * m
    return cue


cdef int cue_sums(void* context, const double* theta, bint with_hessian,
                  double* sums) noexcept nogil:
    """The Objective whose context is a Cue. Where S is singular the value is minus infinity."""
    cdef Cue* cue = <Cue*>context
    cdef Py_ssize_t i, j, r, c
    cdef Py_ssize_t p = cue.p
    cdef Py_ssize_t m = cue.m
    cdef Py_ssize_t q = (1 + p) * m
    cdef double* neg_hessian = sums + 1 + p
    memset(cue.part_covariances, 0, (q * m + m + m * m) * sizeof(double))
    memset(sums, 0, count_sums(p, with_hessian) * sizeof(double))
    cue.a[0] = 1
    for j in range(p):
        cue.a[1 + j] = -theta[j]
    for i in range(1 + p):
        for r in range(i * m, (i + 1) * m):
            for j in range(1 + p):
                add_multiple(cue.part_covariances + r * m, cue.a[j],
                             cue.products + r * q + j * m, m)
        add_multiple(cue.g, cue.a[i], cue.totals + i * m, m)
        add_multiple(cue.s, cue.a[i], cue.part_covariances + i * m * m, m * m)
    sums[0] = -INFINITY
    if cholesky(cue.s, m, 0, cue.root) == 0:
        return 0
    memcpy(cue.v, cue.g, m * sizeof(double))
    cholesky_solve(cue.root, m, cue.v)
    sums[0] = -dot(cue.g, cue.v, m) / 2
    # The parameters' parts start at position m.
    for r in range(p * m):
        cue.d[r] = cue.totals[m + r] - dot(cue.part_covariances + (m + r) * m, cue.v, m)
    for i in range(p):
        sums[1 + i] = dot(cue.d + i * m, cue.v, m)
    if not with_hessian:
        return 0

    memcpy(cue.e, cue.d, p * m * sizeof(double))
    for i in range(p):
        for c in range(m):
            add_multiple(cue.e + i * m, -cue.v[c], cue.part_covariances + ((1 + i) * m + c) * m, m)
        memcpy(cue.solved_e, cue.e + i * m, m * sizeof(double))
        cholesky_solve(cue.root, m, cue.solved_e)
        for j in range(i + 1):
            neg_hessian[i * p + j] = dot(cue.solved_e, cue.e + j * m, m)
            for r in range(m):
                neg_hessian[i * p + j] -= cue.v[r] * dot(
                    cue.products + ((1 + i) * m + r) * q + (1 + j) * m, cue.v, m)
    mirror_lower(neg_hessian, p)
    return 0


def linear_cue(cnp.ndarray totals, cnp.ndarray products, cnp.ndarray theta):
    """Return -g' inv(S) g / 2, its gradient and minus its Hessian in one array; then D' and S.

    D' is minus the (m, p) Jacobian of g, less its projection on g.
    """
    cdef Py_ssize_t p = len(theta)
    cdef Py_ssize_t m = cnp.PyArray_SIZE(totals) // (1 + p)
    cdef Scratch scratch = Scratch()
    cdef Cue cue = new_cue(p, m, scratch)
    cue.totals = doubles(totals, (1 + p) * m)
    cue.products = doubles(products, ((1 + p) * m)**2)
    cdef const double* point = doubles(theta, p)
    cdef cnp.ndarray result = zeros(count_sums(p, with_hessian=True))
    cdef double* out = data(result)
    with nogil:
        cue_sums(&cue, point, True, out)
    return result, copied(cue.d, p, m).T, copied(cue.s, m, m)


def climb_cues(cnp.ndarray totals, cnp.ndarray products, cnp.ndarray starts, int maxiter,
               double tol, double step_limit):
    """Maximise each of R objectives from its (R, S, p) starts. Return the ends and their values.

    A search that did not converge has the value NaN. With `maxiter` 0 there is no search.
    """
    if totals is None or starts is None or totals.ndim != 3 or starts.ndim != 3:
        raise ValueError("the totals and the starts need three dimensions")
    cdef Py_ssize_t count = starts.shape[0]
    cdef Py_ssize_t each = starts.shape[1]
    cdef Py_ssize_t p = starts.shape[2]
    cdef Py_ssize_t q = (1 + p) * totals.shape[2]
    cdef const double* all_totals = doubles(totals, count * q)
    cdef const double* all_products = doubles(products, count * q * q)
    cdef cnp.ndarray ends = copied(doubles(starts, count * each * p), count * each, p)
    cdef cnp.ndarray values = zeros(count, each)
    cdef double* points = data(ends)
    cdef double* out = data(values)
    cdef Scratch scratch = Scratch()
    cdef Cue cue = new_cue(p, totals.shape[2], scratch)
    cdef Solver solver = new_solver(
        cue_sums, &cue, read_border(p, None), maxiter, tol, 1, step_limit, scratch)
    cdef Py_ssize_t i
    with nogil:
        for i in range(count * each):
            cue.totals = all_totals + i // each * q
            cue.products = all_products + i // each * q * q
            if maxiter == 0:
                cue_sums(&cue, points + i * p, False, solver.sums)
            else:
                memcpy(solver.theta, points + i * p, p * sizeof(double))
                if newton(&solver, have_guess=False) != CONVERGED:
                    solver.sums[0] = NAN
                memcpy(points + i * p, solver.theta, p * sizeof(double))
            out[i] = solver.sums[0]
    return ends.reshape(count, each, p), values
