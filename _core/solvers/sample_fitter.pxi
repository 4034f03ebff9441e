# A whole fit of one sample of a batch, without the GIL: the scan, the scaling, Newton's method and
# the covariance.

# Below this relative pivot the normal equations lose four digits, so the fit is repeated on
# orthogonal columns.
cdef const double ILL_CONDITIONED_PIVOT = 1e-4


@cython.final
cdef class SampleFitter:
    """One thread's memory for fitting the samples of a batched table, one after another.

    Every linear predictor has all the regressors.
    """

    cdef Scratch scratch
    cdef Plan plan
    cdef Solver solver
    cdef int k                      # the number of regressors
    cdef int p                      # of parameters
    # The outcomes that are allowed.
    cdef double lowest_outcome
    cdef double highest_outcome
    cdef bint whole_outcomes
    # For the scan of all the table's columns.
    cdef Packing identity
    cdef double** block
    cdef RunningStatistics* running
    cdef double* statistics
    # About the current sample.
    cdef int constant_column        # or -1
    cdef double* to_user            # (k, k): the user's coefficients are to_user @ theta
    cdef double* mix                # (k, k): the packing's, once the columns are orthogonalised
    cdef double* cov                # (p, p): the inverse of neg_hessian
    cdef double* work               # k values

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol):
        """`support` is the outcome's least and greatest value, and whether it is whole."""
        cdef Scratch scratch = Scratch()
        self.scratch = scratch
        self.lowest_outcome, self.highest_outcome, self.whole_outcomes = support
        make_plan(&self.plan, kernel, table, scratch, packs_all=True)
        cdef int k = self.plan.packing.width
        if self.plan.outcome_count != 1 or any(len(each) != k for each in kernel.predictors):
            raise ValueError("a batch needs one outcome, and predictors on all regressors")
        self.k = k
        self.p = self.plan.p
        # The prefetcher knows only where the first sample lies, so it is turned off.
        self.plan.prefetcher.part_count = 0
        # Each sample writes its own centres and scales into this packing.
        self.plan.packing = identity_packing(k, scratch)
        self.plan.packing.unmixed = scratch.columns(k)
        self.plan.packing.mixed_count = k
        self.solver = new_solver(
            sum_rows, &self.plan, read_border(self.p, None), maxiter, tol, 1, kernel.step_limit,
            scratch)
        self.identity = identity_packing(table.width, scratch)
        self.block = scratch.columns(table.width)
        self.running = new_running_statistics(table.width, scratch)
        self.statistics = scratch.take(STATISTIC_COUNT * table.width)
        self.to_user = scratch.take(<Py_ssize_t>k * k)
        self.mix = scratch.take(<Py_ssize_t>k * k)
        self.cov = scratch.take(<Py_ssize_t>self.p * self.p)
        self.work = scratch.take(k)

    cdef bint prepare(self, Py_ssize_t sample, double eta_scale) noexcept nogil:
        """Scan and scale one sample. Return whether its values are allowed.

        `eta_scale` is about how much the linear predictor varies.
        """
        cdef Packing* packing = &self.plan.packing
        cdef int j
        cdef int width = self.identity.width
        cdef int y = self.plan.outcomes[0]
        self.plan.view.sample = sample
        packing.mix = NULL
        scan_view(&self.plan.view, &self.identity, self.block, self.running, &self.plan.prefetcher,
                  self.statistics)
        if not (all_finite(self.statistics + TOTAL * width, width)
                and self.lowest_outcome <= self.statistics[LOW * width + y]
                and self.statistics[HIGH * width + y] <= self.highest_outcome
                and not (self.whole_outcomes and self.statistics[FRACTION * width + y])):
            return False
        self.constant_column = choose_scaling(
            self.statistics, width, self.k, packing.center, packing.scale)
        scaling_matrix(packing.center, packing.scale, self.k, self.constant_column, self.to_user)
        for j in range(self.k):
            packing.scale[j] *= eta_scale
        for j in range(self.k * self.k):
            self.to_user[j] *= eta_scale
        return True

    cdef void set_start(self, double intercept) noexcept nogil:
        """Start the first predictor at the intercept, and any others at 0."""
        memset(self.solver.theta, 0, self.p * sizeof(double))
        if self.constant_column >= 0:
            self.solver.theta[self.constant_column] = intercept

    cdef void orthogonalise(self, double intercept) noexcept nogil:
        """Make the packed columns orthogonal, and set the start in terms of them.

        The solver's root must start with that of their cross products, L. Then
        mix = L[0, 0] inv(L).
        """
        cdef int i, j
        cdef int k = self.k
        cdef Py_ssize_t p = self.p
        cdef double* root = self.solver.root
        # Forward substitution. In the middle loop, j runs over all entries of the rows above i.
        for i in range(k):
            for j in range(k):
                self.mix[i * k + j] = root[0] if i == j else 0
            for j in range(i * k):
                self.mix[i * k + j % k] -= root[i * p + j // k] * self.mix[j]
            for j in range(k):
                self.mix[i * k + j] /= root[i * p + i]
        # to_user becomes to_user @ mix', and the start inv(mix') times what it was.
        for i in range(k):
            memcpy(self.work, self.to_user + i * k, k * sizeof(double))
            for j in range(k):
                self.to_user[i * k + j] = dot(self.work, self.mix + j * k, k)
            if i <= self.constant_column:
                self.solver.theta[i] = intercept * root[self.constant_column * p + i] / root[0]
            else:
                self.solver.theta[i] = 0
        self.plan.packing.mix = self.mix

    cdef double factor_hessian(self) noexcept nogil:
        """Factor neg_hessian without a ridge. Return the least relative pivot."""
        return cholesky(neg_hessian_of(&self.solver), self.p, 0, self.solver.root)

    cdef Status maximise(self, double intercept) noexcept nogil:
        """Fit the prepared sample. Leave the estimate in the solver, and set `cov`."""
        self.set_start(intercept)
        cdef Status status = newton(&self.solver, have_guess=False)
        if status != CONVERGED or self.factor_hessian() < ILL_CONDITIONED_PIVOT:
            # At the start all rows weigh about the same, so the Hessian shows the design's rank.
            self.set_start(intercept)
            sum_rows(&self.plan, self.solver.theta, True, self.solver.sums)
            if status != NOT_FINITE:
                if self.factor_hessian() < SINGULAR_PIVOT:
                    return SINGULAR
                self.orthogonalise(intercept)
                status = newton(&self.solver, have_guess=False)
                self.factor_hessian()
        cholesky_invert(self.solver.root, self.p, self.cov)
        return status

    cdef void write_estimates(self, const double* theta, const double* cov,
                              double* out) noexcept nogil:
        """Write the first predictor's k coefficients of the user's columns, then k variances."""
        cdef int i, j
        cdef int k = self.k
        for i in range(k):
            out[i] = dot(self.to_user + i * k, theta, k)
            out[k + i] = 0
            for j in range(k):
                out[k + i] += self.to_user[i * k + j] * dot(
                    cov + j * self.p, self.to_user + i * k, k)
