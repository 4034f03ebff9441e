# Solving with a Hessian of the layout in border.pxi. With D for the eliminated parameters' diagonal
# and C for their products with the others, those others' block less C' inv(D) C is factored: the
# Schur complement. That costs (number eliminated) (number of others)^2, and not p^3.

cdef struct Elimination:
    Border border
    double* complement      # (q, q), for the q other parameters
    double* multipliers     # -1 / D, and zeros up to a multiple of LANES
    double** segments       # q pointers
    double* work            # q values


cdef Elimination new_elimination(Border border, Scratch scratch) except *:
    cdef Py_ssize_t q = border.p - border.count
    if border.count == 0:
        return Elimination(
            border=border, complement=NULL, multipliers=NULL, segments=NULL, work=NULL)
    return Elimination(border=border, complement=scratch.take(q * q),
                       multipliers=scratch.take(border.count + LANES),
                       segments=<double**>scratch.take(q), work=scratch.take(q))


cdef inline Py_ssize_t other_parameter(const Border* border, Py_ssize_t r) noexcept nogil:
    """Return the parameter that is number r among those not eliminated."""
    return r if r < border.first else r + border.count


cdef double factor_bordered(Elimination* elimination, double* neg_hessian, double ridge,
                            double* root) noexcept nogil:
    """Factor neg_hessian + ridge I. Return what `cholesky` does."""
    cdef const Border* border = &elimination.border
    if border.count == 0:
        return cholesky(neg_hessian, border.p, ridge, root)
    cdef Py_ssize_t r, s, start, length
    cdef Py_ssize_t p = border.p
    cdef Py_ssize_t q = p - border.count
    cdef const double* diagonal = neg_hessian + q * p + border.first
    for r in range(border.count):
        if not diagonal[r] + ridge > 0:
            return 0
        elimination.multipliers[r] = -1 / (diagonal[r] + ridge)
    for r in range(q):
        for s in range(r + 1):
            elimination.complement[r * q + s] = neg_hessian[r * p + other_parameter(border, s)]
    # A segment's padding reads on into the next row, or the diagonal's, and has no weight.
    for start from 0 <= start < border.count by BLOCK:
        length = min(<Py_ssize_t>BLOCK, border.count - start)
        for r in range(q):
            elimination.segments[r] = neg_hessian + r * p + border.first + start
        add_products(elimination.segments, q, elimination.segments, q,
                     elimination.multipliers + start, (length + LANES - 1) // LANES * LANES, True,
                     elimination.complement, q, NULL)
    cdef double least = cholesky(elimination.complement, q, ridge, root)
    # A pivot is judged beside the whole diagonal entry, of which the elimination took a part.
    for r in range(q if least else 0):
        least = min(least, root[r * q + r] * root[r * q + r]
                    / (neg_hessian[r * p + other_parameter(border, r)] + ridge))
    return least if least > ROUNDING_PIVOT else 0


cdef void solve_bordered(Elimination* elimination, const double* neg_hessian, const double* root,
                         double* x) noexcept nogil:
    """Replace x by inv(neg_hessian) x, after `factor_bordered`."""
    cdef const Border* border = &elimination.border
    if border.count == 0:
        cholesky_solve(root, border.p, x)
        return
    cdef Py_ssize_t r, j
    cdef Py_ssize_t q = border.p - border.count
    cdef const double* cross = neg_hessian + border.first
    cdef const double* multipliers = elimination.multipliers
    cdef double* own = x + border.first
    cdef double* others = elimination.work
    for j in range(border.count):
        own[j] *= -multipliers[j]
    for r in range(q):
        others[r] = x[other_parameter(border, r)] - dot(cross + r * border.p, own, border.count)
    cholesky_solve(root, q, others)
    for r in range(q):
        x[other_parameter(border, r)] = others[r]
        for j in range(border.count):
            own[j] += multipliers[j] * cross[r * border.p + j] * others[r]


def least_pivot(cnp.ndarray matrix, eliminated=None):
    """Return the least 1 - R^2 of a column on those before it, from their Gram matrix.

    Any `eliminated` columns count as the first, and the matrix then has the layout of border.pxi.
    """
    cdef Scratch scratch = Scratch()
    cdef Border border = read_border(matrix.shape[matrix.ndim - 1], eliminated)
    cdef Elimination elimination = new_elimination(border, scratch)
    cdef Py_ssize_t q = border.p - border.count
    cdef Py_ssize_t size = count_bordered_sums(&border, True) - count_bordered_sums(&border, False)
    return factor_bordered(&elimination, doubles(matrix, size), 0, scratch.take(q * q))
