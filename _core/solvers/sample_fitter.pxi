# A whole fit of one sample of a batch, without the GIL.

@cython.final
cdef class SampleFitter:
    """One thread's memory for fitting the samples of a batched table, one after another."""

    cdef Scratch scratch
    cdef Plan w
    cdef Solver solver
    cdef Packing raw
    cdef int k, ones        # the number of columns, and the constant one or -1
    cdef double low, high
    cdef bint whole
    cdef double** block
    cdef RunningStatistics* state
    cdef double* facts
    cdef double* matrix     # the user's coefficients are matrix @ theta
    cdef double* mix
    cdef double* cov
    cdef double* work

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol):
        """`support` is the outcome's least and greatest value, and whether it is whole."""
        self.scratch = Scratch()
        self.low, self.high, self.whole = support
        make_plan(&self.w, kernel, table, self.scratch)
        self.k = self.w.packing.width
        if self.w.block.predictors != 1 or self.w.p != self.k or self.w.outcome_count != 1:
            raise ValueError("a batch needs one outcome, and one index on all regressors")
        cdef Py_ssize_t square = <Py_ssize_t>self.k * self.k
        self.w.prefetcher.part_count = 0
        self.w.packing = identity_packing(self.k, self.scratch)
        self.w.packing.unmixed = self.scratch.columns(self.k)
        self.solver = new_solver(sum_rows, &self.w, self.k, maxiter, tol, 1, kernel.stride,
                                 self.scratch)
        self.raw = identity_packing(table.width, self.scratch)
        self.block = self.scratch.columns(table.width)
        self.state = new_running_statistics(table.width, self.scratch)
        self.facts = self.scratch.take(STATISTIC_COUNT * table.width)
        self.matrix, self.mix = self.scratch.take(square), self.scratch.take(square)
        self.cov, self.work = self.scratch.take(square), self.scratch.take(2 * square + self.k)

    cdef bint prepare(self, Py_ssize_t sample, double span) noexcept nogil:
        """Survey and scale one sample. Return whether its values are allowed."""
        cdef int j, width = self.raw.width, y = self.w.outcomes[0]
        self.w.view.sample, self.w.packing.mix = sample, NULL
        scan_view(&self.w.view, &self.raw, self.block, self.state, &self.w.prefetcher, self.facts)
        if not (all_finite(self.facts + TOTAL * width, width)
                and self.low <= self.facts[LOW * width + y]
                and self.facts[HIGH * width + y] <= self.high
                and not (self.whole and self.facts[FRACTION * width + y])):
            return False
        self.ones = choose_scaling(self.facts, width, self.k, self.w.packing.center,
                                   self.w.packing.scale)
        scaling_matrix(self.w.packing.center, self.w.packing.scale, self.k, self.ones, self.matrix)
        for j in range(self.k):
            self.w.packing.scale[j] *= span
        for j in range(self.k * self.k):
            self.matrix[j] *= span
        return True

    cdef void restart(self, double intercept) noexcept nogil:
        memset(self.solver.theta, 0, self.k * sizeof(double))
        if self.ones >= 0:
            self.solver.theta[self.ones] = intercept

    cdef void whiten(self, double intercept) noexcept nogil:
        """Make the columns orthogonal, given the root of their cross products."""
        cdef int i, j, k = self.k
        cdef double* root = self.solver.root
        for i in range(k):
            for j in range(k):
                self.mix[i * k + j] = root[0] if i == j else 0
            for j in range(i * k):
                self.mix[i * k + j % k] -= root[i * k + j // k] * self.mix[j]
            for j in range(k):
                self.mix[i * k + j] /= root[i * k + i]
        for i in range(k):
            memcpy(self.work, self.matrix + i * k, k * sizeof(double))
            for j in range(k):
                self.matrix[i * k + j] = dot(self.work, self.mix + j * k, k)
            self.solver.theta[i] = (
                intercept * root[self.ones * k + i] / root[0] if i <= self.ones else 0)
        self.w.packing.mix = self.mix

    cdef double factor(self) noexcept nogil:
        return cholesky(self.solver.sums + 1 + self.k, self.k, 0, self.solver.root)

    cdef Status maximise(self, double intercept) noexcept nogil:
        """Fit the prepared sample, and leave the inverse curvature in `cov`."""
        self.restart(intercept)
        cdef Status status = newton(&self.solver, False)
        if status != CONVERGED or self.factor() < 1e-4:
            # At the start all rows weigh about the same, so the curvature shows the design's rank.
            self.restart(intercept)
            sum_rows(&self.w, self.solver.theta, True, self.solver.sums)
            if status != NOT_FINITE and self.factor() < 1e-13:
                return SINGULAR
            if status != NOT_FINITE:
                self.whiten(intercept)
                status = newton(&self.solver, False)
                self.factor()
        cholesky_invert(self.solver.root, self.k, self.cov)
        return status

    cdef void publish(self, const double* theta, const double* cov, double* to) noexcept nogil:
        """Write the user's coefficients, then their variances."""
        cdef int i, j, k = self.k
        for i in range(k):
            to[i], to[k + i] = dot(self.matrix + i * k, theta, k), 0
            for j in range(k):
                to[k + i] += self.matrix[i * k + j] * dot(cov + j * k, self.matrix + i * k, k)
