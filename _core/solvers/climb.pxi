# Newton's method from each of many starts, along given directions. That seeks the local maxima of
# an objective, under linear restrictions or none.

cdef struct Subspace:       # the points origin + directions' position
    Objective objective     # of theta
    void* context
    Py_ssize_t p
    Py_ssize_t count        # of the directions
    const double* origin
    const double* directions    # (count, p)
    double* theta
    double* sums            # at theta
    double* work            # p values


cdef Subspace new_subspace(Objective objective, void* context, Py_ssize_t p, Py_ssize_t count,
                           Scratch scratch) except *:
    """Return a subspace that has yet to be given its origin and directions."""
    cdef Subspace subspace
    subspace.objective = objective
    subspace.context = context
    subspace.p = p
    subspace.count = count
    subspace.theta = scratch.take(p)
    subspace.work = scratch.take(p)
    subspace.sums = scratch.take(count_sums(p, with_hessian=True))
    return subspace


cdef void move_to(Subspace* subspace, const double* position) noexcept nogil:
    """Set theta to the point at a position."""
    cdef Py_ssize_t i, j
    memcpy(subspace.theta, subspace.origin, subspace.p * sizeof(double))
    for i in range(subspace.count):
        for j in range(subspace.p):
            subspace.theta[j] += position[i] * subspace.directions[i * subspace.p + j]


cdef int subspace_sums(void* context, const double* position, bint with_hessian,
                       double* sums) noexcept nogil:
    """The Objective whose context is a Subspace, and whose parameters are a position in it."""
    cdef Subspace* subspace = <Subspace*>context
    cdef Py_ssize_t i, j
    cdef Py_ssize_t p = subspace.p
    cdef Py_ssize_t count = subspace.count
    cdef const double* direction
    move_to(subspace, position)
    if subspace.objective(subspace.context, subspace.theta, with_hessian, subspace.sums) < 0:
        return -1
    sums[0] = subspace.sums[0]
    for i in range(count):
        direction = subspace.directions + i * p
        sums[1 + i] = dot(direction, subspace.sums + 1, p)
        if with_hessian:
            for j in range(p):
                subspace.work[j] = dot(subspace.sums + 1 + p + j * p, direction, p)
            for j in range(count):
                sums[1 + count + i * count + j] = dot(subspace.directions + j * p, subspace.work, p)
    return 0


cdef climb(Objective objective, void* context, Py_ssize_t p, cnp.ndarray starts,
           cnp.ndarray directions, int maxiter, double tol, double unit, double step_limit):
    """Return where each search ended, as a row of theta, and its value.

    `starts` and the orthonormal `directions` are rows. A search that did not converge has the
    value NaN. If the objective aborts, the result is None.
    """
    cdef Scratch scratch = Scratch()
    cdef Py_ssize_t start, i, j
    cdef Py_ssize_t start_count = len(starts)
    cdef Subspace subspace = new_subspace(objective, context, p, len(directions), scratch)
    subspace.directions = doubles(directions, subspace.count * p)
    cdef double* origin = scratch.take(p)
    subspace.origin = origin
    cdef Solver solver = new_solver(
        subspace_sums, &subspace, read_border(subspace.count, None), maxiter, tol, unit, step_limit,
        scratch)

    cdef double* start_rows = doubles(starts, start_count * p)
    cdef cnp.ndarray ends = zeros(start_count, p)
    cdef cnp.ndarray values = zeros(start_count)
    cdef double* end_rows = data(ends)
    cdef double* end_values = data(values)
    cdef Status status = CONVERGED
    with nogil:
        for start in range(start_count):
            # The origin is the point nearest to 0, so that a step's size is relative to theta's.
            memcpy(origin, start_rows + start * p, p * sizeof(double))
            for i in range(subspace.count):
                solver.theta[i] = dot(subspace.directions + i * p, origin, p)
                for j in range(p):
                    origin[j] -= solver.theta[i] * subspace.directions[i * p + j]
            status = newton(&solver, have_guess=False)
            if status == ABORTED:
                break
            move_to(&subspace, solver.theta)
            memcpy(end_rows + start * p, subspace.theta, p * sizeof(double))
            end_values[start] = solver.sums[0] if status == CONVERGED else NAN
    return None if status == ABORTED else (ends, values)


def climb_function(objective, cnp.ndarray starts, cnp.ndarray directions, int maxiter, double tol,
                   double unit, double step_limit):
    """Maximise objective(theta, with_hessian) from each start. Return what `climb` does."""
    cdef PythonObjective context = PythonObjective.__new__(PythonObjective)
    context.function = objective
    context.border = read_border(starts.shape[1], None)
    found = climb(call_python, <void*>context, context.border.p, starts, directions, maxiter, tol,
                  unit, step_limit)
    if found is None:
        raise context.error
    return found
