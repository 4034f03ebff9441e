# A whole fit of one sample of a batch, without the GIL: the scan, the scaling, Newton's method and
# the covariance.

# Below this relative pivot the normal equations lose four digits, so the fit is repeated on
# orthogonal columns.
cdef const double ILL_CONDITIONED_PIVOT = 1e-4


@cython.final
cdef class SampleFitter:
    """One thread's memory for fitting the samples of a batched table, one after another.

    The regressors form spans, such as the designs of two equations, which are scaled apart.
    """

    cdef Scratch scratch
    cdef Plan plan
    cdef Solver solver
    cdef int k                      # the number of regressors
    cdef int p                      # of parameters
    cdef int* span_stops
    cdef int span_count
    cdef int* parameter_columns     # -1 for a parameter that multiplies no regressor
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
    cdef int constant_column        # of the first span, or -1
    cdef double eta_scale           # about how much the first linear predictor varies
    cdef double* ones               # k coefficients that give eta_scale in each span that can
    cdef double* to_user            # (k, k): the user's coefficients are to_user @ theta
    cdef double* mix                # (k, k): the packing's, once the columns are orthogonalised
    cdef double* gram               # (k, k)
    cdef double* root               # (k, k)
    cdef double* cov                # (p, p): the inverse of neg_hessian
    cdef double* work               # k values

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol, stops):
        """`support` is the outcome's least and greatest value, and whether it is whole."""
        cdef Scratch scratch = Scratch()
        self.scratch = scratch
        self.lowest_outcome, self.highest_outcome, self.whole_outcomes = support
        make_plan(&self.plan, kernel, table, scratch, packs_all=True)
        cdef int k = self.plan.packing.width
        if self.plan.outcome_count < 1 or sorted({0, *stops})[1:] != list(stops) or stops[-1] != k:
            raise ValueError("a batch needs an outcome, and spans that cover the regressors")
        self.span_stops = read_positions(stops, k + 1, scratch)
        self.span_count = len(stops)
        self.parameter_columns = <int*>scratch.take(self.plan.p)
        for j, column in enumerate([each for columns in kernel.predictors for each in columns]):
            self.parameter_columns[<int>j] = column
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
        self.gram = scratch.take(<Py_ssize_t>k * k)
        self.root = scratch.take(<Py_ssize_t>k * k)
        self.ones = scratch.take(k)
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
        self.eta_scale = eta_scale
        self.scale_spans()
        for j in range(self.k):
            packing.scale[j] *= eta_scale
        for j in range(self.k * self.k):
            self.to_user[j] *= eta_scale
        return True

    cdef void scale_spans(self) noexcept nogil:
        """Choose the centres and scales of each span, and fill its block of `to_user`."""
        cdef double* center = self.plan.packing.center
        cdef double* scale = self.plan.packing.scale
        cdef int span, size, constant, i
        cdef int k = self.k
        cdef int first = 0
        memset(self.to_user, 0, <size_t>k * k * sizeof(double))
        memset(self.ones, 0, k * sizeof(double))
        for span in range(self.span_count):
            size = self.span_stops[span] - first
            constant = choose_scaling(
                self.statistics + first, self.identity.width, size, center + first, scale + first)
            scaling_matrix(center + first, scale + first, size, constant, self.gram)
            for i in range(size):
                memcpy(self.to_user + (first + i) * k + first, self.gram + i * size,
                       size * sizeof(double))
            if constant >= 0:
                self.ones[first + constant] = 1
            if span == 0:
                self.constant_column = constant
            first += size

    cdef void set_start(self, const double* intercepts) noexcept nogil:
        """Start each predictor at its intercept; or, if there are none, at 0."""
        cdef int a, d, column
        memset(self.solver.theta, 0, self.p * sizeof(double))
        for a in range(self.plan.block.predictors if intercepts else 0):
            for d in range(self.plan.starts[a], self.plan.starts[a + 1]):
                column = self.parameter_columns[d]
                self.solver.theta[d] = intercepts[a]
                if column >= 0:
                    self.solver.theta[d] *= self.ones[column] / self.eta_scale

    cdef double factor_columns(self) noexcept nogil:
        """Factor each span's cross products into `root`. Return the least relative pivot."""
        cdef Plan* plan = &self.plan
        cdef Py_ssize_t start
        cdef int rows, span, i
        cdef int k = self.k
        memset(self.gram, 0, <size_t>k * k * sizeof(double))
        for start from 0 <= start < plan.view.rows by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, plan.view.rows - start)
            pack(&plan.view, &plan.packing, start, rows, plan.packed, NULL)
            pack_weight(&plan.view, NULL, 0, start, rows, plan.weight)
            add_products(plan.packed, k, plan.packed, k, plan.weight, padded(rows), True,
                         self.gram, k, NULL)
        for span in range(1, self.span_count):
            for i in range(self.span_stops[span - 1], k):
                memset(self.gram + i * k, 0, self.span_stops[span - 1] * sizeof(double))
        return cholesky(self.gram, k, 0, self.root)

    cdef bint orthogonalise(self) noexcept nogil:
        """Make the packed columns of each span orthogonal. Return whether they have full rank.

        With L the root of their cross products, mix = L[0, 0] inv(L).
        """
        cdef int i, j
        cdef int k = self.k
        cdef double* root = self.root
        if self.factor_columns() < SINGULAR_PIVOT:
            return False
        # Forward substitution. In the middle loop, j runs over all entries of the rows above i.
        for i in range(k):
            for j in range(k):
                self.mix[i * k + j] = root[0] if i == j else 0
            for j in range(i * k):
                self.mix[i * k + j % k] -= root[i * k + j // k] * self.mix[j]
            for j in range(k):
                self.mix[i * k + j] /= root[i * k + i]
        # to_user becomes to_user @ mix', and `ones` inv(mix') times what it was.
        for i in range(k):
            memcpy(self.work, self.to_user + i * k, k * sizeof(double))
            for j in range(k):
                self.to_user[i * k + j] = dot(self.work, self.mix + j * k, k)
            self.ones[i] *= root[i * k + i] / root[0]
            for j in range(i + 1, k):
                self.ones[i] += self.ones[j] * root[j * k + i] / root[0]
        self.plan.packing.mix = self.mix
        return True

    cdef double factor_hessian(self) noexcept nogil:
        """Factor neg_hessian without a ridge. Return the least relative pivot."""
        return cholesky(neg_hessian_of(&self.solver), self.p, 0, self.solver.root)

    cdef Status maximise(self, const double* intercepts) noexcept nogil:
        """Fit the prepared sample. Leave the estimate in the solver, and set `cov`."""
        self.set_start(intercepts)
        cdef Status status = newton(&self.solver, have_guess=False)
        if status == NOT_FINITE:
            return status
        if status != CONVERGED or self.factor_hessian() < ILL_CONDITIONED_PIVOT:
            if not self.orthogonalise():
                return SINGULAR
            self.set_start(intercepts)
            status = newton(&self.solver, have_guess=False)
            self.factor_hessian()
        cholesky_invert(self.solver.root, self.p, self.cov)
        return status
