# Newton's method as Python sees it. The Solver struct describes the settings.

cdef tuple report(Solver* solver, Status status):
    """Return theta, the sums, the last step, the status, the iterations and the decrement."""
    theta = copied(solver.theta, solver.p)
    final_sums = copied(solver.sums, length_of_sums(solver, with_hessian=True))
    step = copied(solver.step, solver.p)
    return theta, final_sums, step, STATUSES[status], solver.iterations, solver.decrement


@cython.final
cdef class PythonObjective:
    """A Python function to maximise, and the exception that it raised, if any."""

    cdef object function
    cdef Border border
    cdef object error


cdef int call_python(void* context, const double* theta, bint with_hessian,
                     double* sums) noexcept with gil:
    """The Objective whose context is a PythonObjective."""
    cdef PythonObjective objective = <PythonObjective>context
    cdef Py_ssize_t count = count_bordered_sums(&objective.border, with_hessian)
    try:
        result = objective.function(copied(theta, objective.border.p), with_hessian)
        memcpy(sums, doubles(result, count), count * sizeof(double))
    except BaseException as error:
        objective.error = error
        return -1
    return 0


def maximise(objective, cnp.ndarray start, int maxiter, double tol, double unit, double reach,
             double step_limit, cnp.ndarray guess, eliminated=None):
    """Maximise objective(theta, with_hessian), which returns the sums as one array.

    `guess`, unless it is None, stands in for minus the Hessian at the start. `eliminated` is
    the range of parameters for which the Hessian has the layout of border.pxi. Return theta, the
    sums, the last step, the status, the number of iterations and the decrement.
    """
    cdef Py_ssize_t p = len(start)
    cdef PythonObjective context = PythonObjective.__new__(PythonObjective)
    context.function = objective
    context.border = read_border(p, eliminated)
    cdef Scratch scratch = Scratch()
    cdef Solver solver = new_solver(
        call_python, <void*>context, context.border, maxiter, tol, unit, step_limit, scratch)
    solver.reach = reach
    memcpy(solver.theta, doubles(start, p), p * sizeof(double))
    cdef bint have_guess = guess is not None
    cdef Py_ssize_t size = length_of_sums(&solver, True) - length_of_sums(&solver, False)
    if have_guess:
        memcpy(neg_hessian_of(&solver), doubles(guess, size), size * sizeof(double))
    cdef Status status
    with nogil:
        status = newton(&solver, have_guess)
    if status == ABORTED:
        raise context.error
    return report(&solver, status)


def maximise_table(kernel, Table table not None, cnp.ndarray start, int maxiter, double tol,
                   double unit, double negligible_step=INFINITY):
    """Maximise a kernel's sum over one table, without the GIL. Return what `maximise` does.

    After a last step that is not negligible, the Hessian is computed again.
    """
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef Solver solver = new_solver(
        sum_rows, &plan, plan.border, maxiter, tol, unit, kernel.step_limit, scratch)
    memcpy(solver.theta, doubles(start, plan.p), plan.p * sizeof(double))
    cdef Status status
    cdef double longest = 0
    cdef Py_ssize_t j
    cdef Py_ssize_t hessian_size = length_of_sums(&solver, True) - length_of_sums(&solver, False)
    with nogil:
        status = newton(&solver, have_guess=False)
        for j in range(plan.p):
            longest = max(longest, fabs(solver.step[j]))
        if status == CONVERGED and longest > negligible_step:
            sum_rows(&plan, solver.theta, True, solver.trial_sums)
            memcpy(neg_hessian_of(&solver), solver.trial_sums + 1 + plan.p,
                   hessian_size * sizeof(double))
    return report(&solver, status)
