# Many small fits with no Python between them. Each method fills rows `first` to `stop` of `out`,
# whose first column takes the status.

@cython.final
cdef class Batch:
    """One thread's memory for fitting the samples of a batched table, one after another."""

    cdef Scratch scratch
    cdef Table table
    cdef Pass w
    cdef Solver solver
    cdef Discriminant d
    cdef Basis raw
    cdef int k, ones        # the number of columns, and the constant one or -1
    cdef double low, high
    cdef bint whole
    cdef double** block
    cdef double* state
    cdef double* facts
    cdef double* matrix     # the user's coefficients are matrix @ theta
    cdef double* mix
    cdef double* cov
    cdef double* work

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol):
        """`support` is the outcome's least and greatest value, and whether it is whole."""
        self.scratch, self.table = Scratch(), table
        self.low, self.high, self.whole = support
        plan(&self.w, kernel, table, self.scratch)
        self.k = self.w.basis.width
        if self.w.block.indices != 1 or self.w.p != self.k or self.w.outcome_count != 1:
            raise ValueError("a batch needs one outcome, and one index on all regressors")
        cdef Py_ssize_t square = <Py_ssize_t>self.k * self.k
        self.w.ahead.stop = 0
        self.w.basis = identity_basis(self.k, self.scratch)
        self.w.basis.unmixed = self.scratch.columns(self.k)
        self.solver = new_solver(self.k, maxiter, tol, 1, kernel.stride, self.scratch)
        self.solver.objective, self.solver.context = sum_rows, &self.w
        self.d = new_discriminant(self.k - 1, 2, True, self.scratch)
        self.raw = identity_basis(table.width, self.scratch)
        self.block = self.scratch.columns(table.width)
        self.state = self.scratch.take(4 * LANES * table.width)
        self.facts = self.scratch.take(SURVEY_ROWS * table.width)
        self.matrix, self.mix = self.scratch.take(square), self.scratch.take(square)
        self.cov, self.work = self.scratch.take(square), self.scratch.take(2 * square + self.k)

    cdef double* rows_of(self, cnp.ndarray array, Py_ssize_t width, Py_ssize_t first,
                         Py_ssize_t stop) except NULL:
        if not 0 <= first <= stop <= self.table.samples:
            raise IndexError("the samples lie outside the batch")
        return doubles(array, self.table.samples * width)

    cdef bint prepare(self, Py_ssize_t sample, double span) noexcept nogil:
        """Survey and scale one sample. Return whether its values are allowed."""
        cdef int j, width = self.raw.width, y = self.w.outcomes[0]
        self.w.view.sample, self.w.basis.mix = sample, NULL
        survey_view(&self.w.view, &self.raw, self.block, self.state, &self.w.ahead, self.facts)
        if not (all_finite(self.facts + TOTAL * width, width)
                and self.low <= self.facts[LOW * width + y]
                and self.facts[HIGH * width + y] <= self.high
                and not (self.whole and self.facts[FRACTION * width + y])):
            return False
        self.ones = choose_scaling(self.facts, width, self.k, self.w.basis.center,
                                   self.w.basis.scale)
        scaling_matrix(self.w.basis.center, self.w.basis.scale, self.k, self.ones, self.matrix)
        for j in range(self.k):
            self.w.basis.scale[j] *= span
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
        self.w.basis.mix = self.mix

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

    def fit(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray out):
        """Write the value, coefficients and variances.

        A row of `starts` holds the intercept, the index's scale and the criterion's.
        """
        cdef Py_ssize_t r, width = 2 + 2 * self.k
        cdef double* start = self.rows_of(starts, 3, first, stop)
        cdef double* to = self.rows_of(out, width, first, stop)
        with nogil:
            for r in range(first, stop):
                to[r * width], self.solver.unit = <int>INVALID, start[3 * r + 2]
                if self.prepare(r, start[3 * r + 1]):
                    to[r * width] = <int>self.maximise(start[3 * r] / start[3 * r + 1])
                    to[r * width + 1] = self.solver.sums[0]
                    self.publish(self.solver.theta, self.cov, to + r * width + 2)

    cdef Status discriminate(self) noexcept nogil:
        memset(self.d.means, 0, 2 * self.d.k * sizeof(double))
        if self.ones != 0 or not sum_classes(&self.w, &self.d):
            return INVALID
        if self.d.sums[0] == 0 or self.d.sums[self.k] == 0:
            return FLAT
        return CONVERGED if discriminate(&self.d, pool_classes(&self.d)) else SINGULAR

    def discriminants(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Write the log-likelihood, coefficients and variances of discriminant analyses."""
        cdef Py_ssize_t j, r, width = 2 + 2 * self.k, n = self.w.view.rows
        cdef double* to = self.rows_of(out, width, first, stop)
        cdef double value
        with nogil:
            for r in range(first, stop):
                to[r * width] = <int>(self.discriminate() if self.prepare(r, 1) else INVALID)
                value = 0
                for j in range(2):
                    value += self.d.sums[j * self.k] * log(self.d.sums[j * self.k] / n)
                for j in range(self.d.k):
                    value -= n * log(self.d.work[j * self.k] / self.w.basis.scale[1 + j]
                                     / NORMAL_PEAK) + n / 2.0
                to[r * width + 1] = value
                self.publish(self.d.coefficients, self.d.cov, to + r * width + 2)

    cdef double influence_statistic(self) noexcept nogil:
        """Compare the logit and discriminant slopes through their influence functions."""
        cdef int[BLOCK] code
        cdef double[BLOCK] lean
        cdef int i, j, rows, k = self.d.k
        cdef Py_ssize_t start, n = self.w.view.rows
        cdef double* beta = self.d.coefficients + 1
        cdef double** z = self.w.packed
        cdef double* part = z[k + 3]
        cdef double* products = self.work
        cdef double* gap = self.work + 2 * k * k
        memset(products, 0, k * k * sizeof(double))
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            evaluate_block(&self.w, self.solver.theta, start, rows, NULL)
            for j in range(k):
                combine(z, self.cov + (1 + j) * (1 + k), 1 + k, padded(rows), self.block[j], NULL)
            pack_deviations(&self.w, &self.d, start, rows, code)
            combine(z + 1, beta, k, padded(rows), lean, NULL)
            for i in range(rows):
                lean[i] = (2 * code[i] - 1) / self.d.sums[code[i] * (1 + k)] - lean[i] / n
            for j in range(k):
                combine(z + 1, self.d.inverse + j * k, k, padded(rows), part, NULL)
                for i in range(rows):
                    self.block[j][i] = (self.block[j][i] * self.w.block.slope[0][i]
                                        - part[i] * lean[i] - beta[j] / n)
            add_products(self.block, k, self.block, k, z[k + 2], padded(rows), True, products, k,
                         NULL)
        if cholesky(products, k, 0, products + k * k) == 0:
            return NAN
        for j in range(k):
            gap[j] = self.solver.theta[1 + j] - beta[j]
            products[j] = gap[j]
        cholesky_solve(products + k * k, k, gap)
        return dot(gap, products, k)

    def contrasts(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Write the influence form of Lo's statistic; the kernel is a logit's."""
        cdef Py_ssize_t r
        cdef double* to = self.rows_of(out, 2, first, stop)
        cdef Status status
        with nogil:
            for r in range(first, stop):
                status = self.maximise(0) if self.prepare(r, 1) else INVALID
                if status == CONVERGED:
                    status = self.discriminate()
                to[2 * r] = <int>status
                to[2 * r + 1] = self.influence_statistic() if status == CONVERGED else NAN
