# Newton's method as Python sees it.

cdef tuple report(Solver* s, Status status):
    cdef cnp.ndarray theta = zeros(s.p), step = zeros(s.p), sums = zeros(1 + s.p + s.p * s.p)
    memcpy(data(theta), s.theta, s.p * sizeof(double))
    memcpy(data(step), s.step, s.p * sizeof(double))
    memcpy(data(sums), s.sums, len(sums) * sizeof(double))
    return theta, sums, step, STATUSES[status], s.iterations, s.decrement


cdef int call_python(void* context, const double* theta, bint curved,
                     double* sums) noexcept with gil:
    cdef list call = <list>context
    cdef Py_ssize_t p = call[1]
    cdef Py_ssize_t size = 1 + p + (p * p if curved else 0)
    try:
        point = zeros(p)
        memcpy(data(point), theta, p * sizeof(double))
        result = call[0](point, curved)
        memcpy(sums, doubles(result, size), size * sizeof(double))
    except BaseException as error:
        call.append(error)
        return -1
    return 0


def maximise(objective, cnp.ndarray start, int maxiter, double tol, double unit, double reach,
             double stride, cnp.ndarray guess):
    """Maximise objective(theta, curved), which returns the sums as one flat array."""
    cdef Py_ssize_t p = len(start)
    cdef Scratch scratch = Scratch()
    cdef Solver solver = new_solver(p, maxiter, tol, unit, stride, scratch)
    cdef list call = [objective, p]
    cdef bint have_guess = guess is not None
    cdef Status status
    solver.objective, solver.context, solver.reach = call_python, <void*>call, reach
    memcpy(solver.theta, doubles(start, p), p * sizeof(double))
    if have_guess:
        memcpy(solver.sums + 1 + p, doubles(guess, p * p), p * p * sizeof(double))
    with nogil:
        status = newton(&solver, have_guess)
    if status == ABORTED:
        raise call.pop()
    return report(&solver, status)


def maximise_table(kernel, Table table not None, cnp.ndarray start, int maxiter, double tol,
                   double unit):
    """Run Newton's method on one table without returning to Python."""
    cdef Scratch scratch = Scratch()
    cdef Plan w
    make_plan(&w, kernel, table, scratch)
    cdef Solver solver = new_solver(w.p, maxiter, tol, unit, kernel.stride, scratch)
    cdef Status status
    solver.objective, solver.context = sum_rows, &w
    memcpy(solver.theta, doubles(start, w.p), w.p * sizeof(double))
    with nogil:
        status = newton(&solver, False)
    return report(&solver, status)
