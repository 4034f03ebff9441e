# The one Newton solver. Parameters must be scaled so that a change of 1 is a large one.

# Fills sums with the value, the gradient and, if `curved`, minus the Hessian. Returns -1 to stop.
ctypedef int (*Objective)(void* context, const double* theta, bint curved,
                          double* sums) noexcept nogil

cdef enum Status:
    CONVERGED, FLAT, MAXITER, STALLED, NOT_FINITE, SINGULAR, INVALID, ABORTED

STATUSES = ("converged", "flat", "maxiter", "stalled", "not finite", "singular", "invalid")

cdef struct Solver:
    Objective objective
    void* context
    Py_ssize_t p
    int maxiter
    double tol              # on the decrement; its square root bounds the last step
    double unit             # the mean weight of a row, by which the decrement is divided
    double reach            # how far theta may move before the Hessian is computed afresh
    double stride           # the longest step, relative to 1 + |theta|
    double* theta
    double* sums
    double* step
    double* root
    double* trial
    double* trial_sums
    int iterations
    double decrement


cdef Solver new_solver(Py_ssize_t p, int maxiter, double tol, double unit, double stride,
                       Scratch scratch) except *:
    cdef Py_ssize_t size = 1 + p + p * p
    cdef double* at = scratch.take(2 * size + p * p + 3 * p)
    return Solver(NULL, NULL, p, maxiter, tol, unit, 0, stride, at, at + 3 * p, at + p,
                  at + 3 * p + 2 * size, at + 2 * p, at + 3 * p + size, 0, NAN)


cdef bint all_finite(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        if not isfinite(values[i]):
            return False
    return True


cdef bint factor_curvature(Solver* s) noexcept nogil:
    """Factor the curvature, with a ridge if it needs one. Return whether it needed none."""
    cdef double* curvature = s.sums + 1 + s.p
    cdef double ridge = 0
    cdef Py_ssize_t j
    if cholesky(curvature, s.p, 0, s.root) > 0:
        return True
    for j in range(s.p * s.p):
        ridge = max(ridge, fabs(curvature[j]))
    ridge = max(1e-13 * ridge, 1e-100)
    while cholesky(curvature, s.p, ridge, s.root) == 0 and ridge < INFINITY:
        ridge *= 10
    cholesky(curvature, s.p, 2 * ridge, s.root)
    return False


cdef Status search_line(Solver* s, double size, bint curved) noexcept nogil:
    """Move along the step until the value has risen enough. CONVERGED means that it has."""
    cdef Py_ssize_t j, count = 1 + s.p + (s.p * s.p if curved else 0)
    cdef double gain, length = min(1.0, s.stride / size)
    cdef bint with_curve = curved   # a shortened step gets its Hessian only once it is accepted
    for _ in range(60):
        for j in range(s.p):
            s.trial[j] = s.theta[j] + length * s.step[j]
        if s.objective(s.context, s.trial, with_curve, s.trial_sums) < 0:
            return ABORTED
        gain = s.trial_sums[0] - s.sums[0] + 1e-13 * fabs(s.sums[0])
        # Near the top the gain drowns in rounding, while the gradient is still accurate.
        if all_finite(s.trial_sums, count if with_curve else 1 + s.p) and (
                gain >= 1e-4 * length * s.decrement
                or size < 1e-5 and s.decrement < 1e-6 * s.unit):
            if curved and not with_curve:
                with_curve = True
                continue
            memcpy(s.theta, s.trial, s.p * sizeof(double))
            memcpy(s.sums, s.trial_sums, count * sizeof(double))
            return CONVERGED
        with_curve = False
        length *= 0.5 if gain > -s.decrement * length else 0.2
    return STALLED


cdef Status newton(Solver* s, bint have_guess) noexcept nogil:
    """Maximise from s.theta. With `have_guess`, s.sums holds a rough curvature already.

    Convergence needs a small decrement and a small step. Where the supremum lies at infinity
    the decrement vanishes but the step does not, and that is reported as FLAT.
    """
    cdef Py_ssize_t j, p = s.p
    cdef double size, rate, previous = INFINITY, limit = sqrt(s.tol) * 1e-3
    cdef double drift = 1 if have_guess else 0     # distance moved since the last Hessian
    cdef bint level, definite = False, factored = False, curved
    cdef Status status
    s.iterations, s.decrement = 0, NAN
    if s.objective(s.context, s.theta, not have_guess, s.sums) < 0:
        return ABORTED
    if not all_finite(s.sums, 1 + p + p * p):
        return NOT_FINITE
    while True:
        if not factored:
            definite = factor_curvature(s)
        memcpy(s.step, s.sums + 1, p * sizeof(double))
        cholesky_solve(s.root, p, s.step)
        s.decrement, size = dot(s.step, s.sums + 1, p), 0
        for j in range(p):
            size = max(size, fabs(s.step[j]) / (1 + fabs(s.theta[j])))
        if not isfinite(s.decrement):
            return STALLED
        level = drift == 0 and s.decrement <= max(s.tol * s.unit, 1e-14 * fabs(s.sums[0]))
        # A tiny step that has stopped shrinking is rounding noise.
        if level and definite and (size <= limit or 0.9 * previous <= size <= 1e-6):
            for j in range(p):
                s.theta[j] += s.step[j]
            s.sums[0] += s.decrement / 2
            return CONVERGED
        if level and (not definite or size > max(0.5 * previous, 1e-4, limit)) and (
                s.decrement <= max(1e-10 * s.unit, 1e-14 * fabs(s.sums[0]))):
            return FLAT
        if s.iterations >= s.maxiter:
            if drift > 0 and s.objective(s.context, s.theta, True, s.sums) < 0:
                return ABORTED
            return MAXITER
        # If the next step will end the search, it must come with a fresh Hessian; if not, one
        # from near enough will do. Steps shrink at a steady rate while a Hessian is kept.
        drift += size
        rate = size / previous if factored else drift / 50
        curved = drift >= s.reach or size * rate <= limit / 2 or size > 0.3 * previous
        status = search_line(s, size, curved)
        if status != CONVERGED:
            return status
        s.iterations += 1
        previous, factored = size, not curved
        if curved:
            drift = 0
