# The one Newton solver. It maximises, and parameters must be scaled so that a change of 1 is a
# large one. Two measures decide when it stops:
#   the decrement  gradient' inv(neg_hessian) gradient, twice the gain that a full step promises
#   a step's size  the largest |step[j]| / (1 + |theta[j]|)

# Fills `sums` with the value, the gradient and, if `with_hessian`, minus the Hessian. Without it,
# the Hessian's place is left alone. Returns 0, or -1 to abort.
ctypedef int (*Objective)(void* context, const double* theta, bint with_hessian,
                          double* sums) noexcept nogil

cdef enum Status:
    CONVERGED
    FLAT                    # the value has stopped rising, but theta has not settled
    MAXITER
    STALLED                 # no step raises the value
    NOT_FINITE              # at the start
    SINGULAR                # a batch's sample has collinear columns
    INVALID                 # a batch's sample has a value that is not allowed
    ABORTED                 # the objective raised an exception, so Python never sees this status

STATUSES = ("converged", "flat", "maxiter", "stalled", "not finite", "singular", "invalid")

# The ridge, for a neg_hessian that is not positive definite.
cdef const double FIRST_RIDGE = 1e-13           # of the largest entry: just above its rounding
cdef const double MIN_RIDGE = 1e-100            # so that even a zero matrix gets one
cdef const double RIDGE_GROWTH = 10             # few tries cover the whole range
cdef const double RIDGE_MARGIN = 2              # keeps the matrix clear of singularity

# The line search.
cdef const int MAX_TRIALS = 60                  # so many halvings leave a step below rounding
cdef const double SUFFICIENT_GAIN = 1e-4        # Armijo's share of the gain that is predicted
cdef const double GAIN_ROUNDING = 1e-13         # of |value|: a fall this small may be rounding
cdef const double TRUSTED_SIZE = 1e-5           # a step below both of these is taken whatever its
cdef const double TRUSTED_DECREMENT = 1e-6      # gain, since the gradient is then more accurate
cdef const double SHORTEN = 0.5                 # after a trial that gained too little
cdef const double SHORTEN_SHARPLY = 0.2         # after one that lost more than it was to gain

# Stopping.
cdef const double DECREMENT_ROUNDING = 1e-14    # of |value|: a smaller gain would not show in it
cdef const double SIZE_PER_ROOT_TOL = 1e-3      # the last step is at most this times sqrt(tol)
cdef const double NOISE_SIZE = 1e-6             # a step below this is rounding noise, if it has
cdef const double NOISE_RATIO = 0.9             # kept at least this share of the previous size
cdef const double FLAT_DECREMENT = 1e-10        # a loose tol alone must not make a fit look flat
cdef const double FLAT_SIZE = 1e-4              # a step above this is running off, if it has
cdef const double FLAT_RATIO = 0.5              # kept more than this share of the previous size

# Keeping a Hessian.
cdef const double DRIFT_PER_RATE = 50           # a hopeful guess: steps shrink by drift / this
cdef const double LAST_STEP_SHARE = 0.5         # of the size that stops: a margin for that guess
cdef const double SLOW_RATIO = 0.3              # steps that shrink more slowly need a new Hessian

cdef struct Solver:
    Objective objective
    void* context           # the objective's first argument
    Py_ssize_t p
    Elimination elimination
    # Settings.
    int maxiter
    double tol              # on the decrement over `unit`
    double unit             # the objective's scale relative to a log-likelihood
    double reach            # how far theta may move before the Hessian is computed afresh
    double step_limit       # the largest size of a step
    # State.
    double* theta
    double* sums            # at theta, but the Hessian may be an earlier one
    double* step            # the full Newton step
    double* root            # of neg_hessian
    double* trial           # the line search's theta
    double* trial_sums
    int iterations
    double decrement


cdef Solver new_solver(Objective objective, void* context, Border border, int maxiter, double tol,
                       double unit, double step_limit, Scratch scratch) except *:
    """Return a solver that starts from 0 and computes a Hessian at every step."""
    cdef Py_ssize_t p = border.p
    cdef Py_ssize_t q = p - border.count
    cdef Py_ssize_t sum_count = count_bordered_sums(&border, with_hessian=True)
    cdef Solver solver
    solver.elimination = new_elimination(border, scratch)
    solver.objective = objective
    solver.context = context
    solver.p = p
    solver.maxiter = maxiter
    solver.tol = tol
    solver.unit = unit
    solver.reach = 0
    solver.step_limit = step_limit
    # One allocation holds all the arrays.
    solver.theta = scratch.take(3 * p + 2 * sum_count + q * q)
    solver.step = solver.theta + p
    solver.trial = solver.step + p
    solver.sums = solver.trial + p
    solver.trial_sums = solver.sums + sum_count
    solver.root = solver.trial_sums + sum_count
    solver.iterations = 0
    solver.decrement = NAN
    return solver


cdef inline double* neg_hessian_of(const Solver* solver) noexcept nogil:
    return solver.sums + 1 + solver.p


cdef inline Py_ssize_t length_of_sums(const Solver* solver, bint with_hessian) noexcept nogil:
    return count_bordered_sums(&solver.elimination.border, with_hessian)


cdef inline double factor_at(Solver* solver, double ridge) noexcept nogil:
    return factor_bordered(&solver.elimination, neg_hessian_of(solver), ridge, solver.root)


cdef bint all_finite(const double* values, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef Py_ssize_t vectorised = n - n % LANES
    cdef vec zero = splat(0)    # which NaN or infinity times 0 spoils
    for i from 0 <= i < vectorised by LANES:
        zero = zero + 0 * load(values + i)
    for i in range(vectorised, n):
        zero = zero + 0 * values[i]
    return lane_sum(zero) == 0


cdef bint factor_with_ridge(Solver* solver) noexcept nogil:
    """Factor neg_hessian, with a ridge if it needs one. Return whether it needed none."""
    cdef double* neg_hessian = neg_hessian_of(solver)
    cdef double largest = 0
    cdef Py_ssize_t j
    if factor_at(solver, 0) > 0:
        return True
    for j in range(length_of_sums(solver, True) - length_of_sums(solver, False)):
        largest = max(largest, fabs(neg_hessian[j]))
    cdef double ridge = max(FIRST_RIDGE * largest, MIN_RIDGE)
    while factor_at(solver, ridge) == 0 and ridge < INFINITY:
        ridge *= RIDGE_GROWTH
    factor_at(solver, RIDGE_MARGIN * ridge)
    return False


cdef Status search_line(Solver* solver, double size, bint with_hessian) noexcept nogil:
    """Move theta along the step until the value has risen enough. CONVERGED means that it has."""
    cdef Py_ssize_t j
    cdef Py_ssize_t p = solver.p
    cdef double gain
    cdef double length = min(1.0, solver.step_limit / size)
    # A shortened step gets its Hessian only once it is accepted.
    cdef bint trial_has_hessian = with_hessian
    for _ in range(MAX_TRIALS):
        for j in range(p):
            solver.trial[j] = solver.theta[j] + length * solver.step[j]
        if solver.objective(solver.context, solver.trial, trial_has_hessian, solver.trial_sums) < 0:
            return ABORTED
        gain = solver.trial_sums[0] - solver.sums[0] + GAIN_ROUNDING * fabs(solver.sums[0])
        if all_finite(solver.trial_sums, length_of_sums(solver, trial_has_hessian)) and (
                gain >= SUFFICIENT_GAIN * length * solver.decrement
                or (size < TRUSTED_SIZE and solver.decrement < TRUSTED_DECREMENT * solver.unit)):
            if with_hessian and not trial_has_hessian:
                trial_has_hessian = True
                continue
            memcpy(solver.theta, solver.trial, p * sizeof(double))
            memcpy(solver.sums, solver.trial_sums,
                   length_of_sums(solver, with_hessian) * sizeof(double))
            return CONVERGED
        trial_has_hessian = False
        length *= SHORTEN if gain > -solver.decrement * length else SHORTEN_SHARPLY
    return STALLED


cdef inline double find_step(Solver* solver) noexcept nogil:
    """Set the step and the decrement from the gradient and the root. Return the step's size."""
    cdef double* gradient = solver.sums + 1
    cdef double size = 0
    cdef Py_ssize_t j
    memcpy(solver.step, gradient, solver.p * sizeof(double))
    solve_bordered(&solver.elimination, neg_hessian_of(solver), solver.root, solver.step)
    solver.decrement = dot(solver.step, gradient, solver.p)
    for j in range(solver.p):
        size = max(size, fabs(solver.step[j]) / (1 + fabs(solver.theta[j])))
    return size


cdef inline bint decrement_is_within(const Solver* solver, double tol) noexcept nogil:
    return solver.decrement <= max(tol * solver.unit, DECREMENT_ROUNDING * fabs(solver.sums[0]))


cdef Status newton(Solver* solver, bint have_guess) noexcept nogil:
    """Maximise from solver.theta. With `have_guess`, the sums hold a rough neg_hessian already.

    Convergence needs a small decrement and a small step. Where the supremum lies at infinity
    the decrement vanishes but the step does not, and that is reported as FLAT.
    """
    cdef Py_ssize_t j
    cdef double size, rate
    cdef double previous_size = INFINITY
    cdef double size_tol = sqrt(solver.tol) * SIZE_PER_ROOT_TOL
    cdef double drift = 1 if have_guess else 0  # the summed sizes of the steps since the Hessian
    cdef bint is_definite = False
    cdef bint kept_hessian = False
    cdef bint is_noise, is_running_off, next_is_last, with_hessian
    cdef Status status
    solver.iterations = 0
    solver.decrement = NAN
    if solver.objective(solver.context, solver.theta, not have_guess, solver.sums) < 0:
        return ABORTED
    if not all_finite(solver.sums, length_of_sums(solver, with_hessian=True)):
        return NOT_FINITE
    while True:
        if not kept_hessian:
            is_definite = factor_with_ridge(solver)
        size = find_step(solver)
        if not isfinite(solver.decrement):
            return STALLED

        # Only a fresh Hessian can end the search.
        if drift == 0 and decrement_is_within(solver, solver.tol):
            is_noise = NOISE_RATIO * previous_size <= size <= NOISE_SIZE
            if is_definite and (size <= size_tol or is_noise):
                # The last step is taken without another pass, and gains what it promises.
                for j in range(solver.p):
                    solver.theta[j] += solver.step[j]
                solver.sums[0] += solver.decrement / 2
                return CONVERGED
            is_running_off = size > max(FLAT_RATIO * previous_size, FLAT_SIZE, size_tol)
            if (not is_definite or is_running_off) and decrement_is_within(solver, FLAT_DECREMENT):
                return FLAT
        if solver.iterations >= solver.maxiter:
            # The Hessian that is reported must be theta's.
            if drift > 0 and solver.objective(solver.context, solver.theta, True, solver.sums) < 0:
                return ABORTED
            return MAXITER

        # If the next step will end the search, it must come with a fresh Hessian; if not, one
        # from near enough will do. Steps shrink at a steady rate while a Hessian is kept.
        drift += size
        rate = size / previous_size if kept_hessian else drift / DRIFT_PER_RATE
        next_is_last = size * rate <= LAST_STEP_SHARE * size_tol
        with_hessian = drift >= solver.reach or next_is_last or size > SLOW_RATIO * previous_size
        status = search_line(solver, size, with_hessian)
        if status != CONVERGED:
            return status
        solver.iterations += 1
        previous_size = size
        kept_hessian = not with_hessian
        if with_hessian:
            drift = 0
