# Many small fits with no Python between them.

cdef enum:                  # the columns of `starts`
    START_ETA_SCALE         # about how much the first linear predictor varies
    START_UNIT              # the objective's scale relative to a log-likelihood
    START_INTERCEPTS        # from here on, where each linear predictor starts

cdef enum:                  # the columns of `out`
    OUT_STATUS              # a position in STATUSES; only a converged sample's figures are valid
    OUT_VALUE
    OUT_IS_MIXED            # whether the columns were orthogonalised
    OUT_ESTIMATES           # from here on theta, its (p, p) covariance, and (k, k) `to_user`


cdef void add_leverages(Plan* plan, const double* cov, int rows, double* out) noexcept nogil:
    """Add w x' cov x for each row of the block, where w is its neg_hessian."""
    cdef int d, i
    for d in range(plan.p):
        combine(plan.columns, cov + d * plan.p, plan.p, plan.block.rows, plan.work, NULL)
        for i in range(rows):
            out[i] += plan.block.neg_hessian[0][i] * plan.columns[d][i] * plan.work[i]


@cython.final
cdef class Batch:
    """One thread's fits of the samples of a batched table, one after another.

    `support` is the outcome's least and greatest value, and whether it is whole. Each method works
    on the samples from `first` up to `stop`, and fills their rows of `out`, the status first.
    `stops` are the ends of the regressors' spans; by default there is one span.
    """

    cdef Table table
    cdef SampleFitter fitter
    cdef Discriminant analysis
    cdef Py_ssize_t start_width
    cdef readonly Py_ssize_t out_width

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol, stops=None):
        self.table = table
        self.fitter = SampleFitter(
            kernel, table, support, maxiter, tol, stops or [len(kernel.packing[0])])
        self.analysis = new_discriminant(
            self.fitter.k - 1, classes=1 + len(kernel.predictors), with_cov=True,
            scratch=self.fitter.scratch)
        self.start_width = START_INTERCEPTS + len(kernel.predictors)
        self.out_width = (
            OUT_ESTIMATES + self.fitter.p * (1 + <Py_ssize_t>self.fitter.p) + self.fitter.k**2)

    cdef double* sample_rows(self, cnp.ndarray array, Py_ssize_t width, Py_ssize_t first,
                             Py_ssize_t stop) except NULL:
        """Return the memory of a (samples, width) array, after checking the range of samples."""
        if not 0 <= first <= stop <= self.table.samples:
            raise IndexError("the samples lie outside the batch")
        return doubles(array, self.table.samples * width)

    cdef void write_fit(self, Status status, double value, const double* theta, const double* cov,
                        double* row) noexcept nogil:
        cdef Py_ssize_t p = self.fitter.p
        cdef Py_ssize_t k = self.fitter.k
        row[<int>OUT_STATUS] = <int>status
        row[<int>OUT_VALUE] = value
        row[<int>OUT_IS_MIXED] = self.fitter.plan.packing.mix != NULL
        memcpy(row + OUT_ESTIMATES, theta, p * sizeof(double))
        memcpy(row + OUT_ESTIMATES + p, cov, p * p * sizeof(double))
        memcpy(row + OUT_ESTIMATES + p + p * p, self.fitter.to_user, k * k * sizeof(double))

    def fit(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray out):
        """Maximise the kernel."""
        cdef SampleFitter fitter = self.fitter
        cdef Py_ssize_t sample
        cdef double* start_rows = self.sample_rows(starts, self.start_width, first, stop)
        cdef double* out_rows = self.sample_rows(out, self.out_width, first, stop)
        cdef double* start
        cdef Status status
        with nogil:
            for sample in range(first, stop):
                start = start_rows + sample * self.start_width
                status = INVALID
                if fitter.prepare(sample, start[<int>START_ETA_SCALE]):
                    fitter.solver.unit = start[<int>START_UNIT]
                    status = fitter.maximise(start + START_INTERCEPTS)
                self.write_fit(status, fitter.solver.sums[0], fitter.solver.theta, fitter.cov,
                               out_rows + sample * self.out_width)

    cdef bint restore(self, Py_ssize_t sample, const double* starts,
                      const double* fits) noexcept nogil:
        """Pack a sample's columns as its fit did. Return whether that fit converged."""
        cdef const double* start = starts + sample * self.start_width
        cdef const double* fit = fits + sample * self.out_width
        self.fitter.solver.unit = start[<int>START_UNIT]
        return (fit[<int>OUT_STATUS] == <int>CONVERGED
                and self.fitter.prepare(sample, start[<int>START_ETA_SCALE])
                and (not fit[<int>OUT_IS_MIXED] or self.fitter.orthogonalise()))

    def restrict(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray fits,
                 cnp.ndarray origins, cnp.ndarray directions):
        """Maximise from each origin (B, p) along its directions (B, r, p), after `fit`.

        Return for each of the B samples theta, and then the sums there; NaN if the search fails.
        """
        cdef SampleFitter fitter = self.fitter
        cdef const double* start_rows = self.sample_rows(starts, self.start_width, first, stop)
        cdef const double* fit_rows = self.sample_rows(fits, self.out_width, first, stop)
        cdef Py_ssize_t i
        cdef Py_ssize_t p = fitter.p
        cdef Py_ssize_t r = len(directions[0])
        cdef Py_ssize_t width = p + count_sums(p, with_hessian=True)
        cdef const double* origin_rows = doubles(origins, (stop - first) * p)
        cdef const double* direction_rows = doubles(directions, (stop - first) * r * p)
        cdef Scratch scratch = Scratch()
        cdef Subspace subspace = new_subspace(sum_rows, &fitter.plan, p, r, scratch)
        cdef Solver solver = new_solver(
            subspace_sums, &subspace, read_border(r, None), fitter.solver.maxiter,
            fitter.solver.tol, 1, fitter.solver.step_limit, scratch)
        cdef cnp.ndarray result = zeros(stop - first, width)
        result.fill(NAN)
        cdef double* out = data(result)
        with nogil:
            for i in range(stop - first):
                if not self.restore(first + i, start_rows, fit_rows):
                    continue
                solver.unit = fitter.solver.unit
                subspace.origin = origin_rows + i * p
                subspace.directions = direction_rows + i * r * p
                memset(solver.theta, 0, r * sizeof(double))
                if r == 0 or newton(&solver, have_guess=False) == CONVERGED:
                    move_to(&subspace, solver.theta)
                    memcpy(out + i * width, subspace.theta, p * sizeof(double))
                    sum_rows(&fitter.plan, subspace.theta, True, out + i * width + p)
        return result

    def scores(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray fits,
               cnp.ndarray thetas, cnp.ndarray breads):
        """Return the (B, p, n) scores at some (B, p) thetas, after `fit`; 0 where that failed.

        Also return the rows' (B, n) leverages, if given (B, p, p) `breads` and one predictor.
        """
        cdef Plan* plan = &self.fitter.plan
        cdef const double* start_rows = self.sample_rows(starts, self.start_width, first, stop)
        cdef const double* fit_rows = self.sample_rows(fits, self.out_width, first, stop)
        cdef Py_ssize_t sample, start
        cdef Py_ssize_t count = stop - first
        cdef Py_ssize_t p = plan.p
        cdef Py_ssize_t n = plan.view.rows
        cdef const double* points = doubles(thetas, count * p)
        cdef const double* covs = NULL if breads is None else doubles(breads, count * p * p)
        cdef cnp.ndarray scores = zeros(count * p, n)
        cdef cnp.ndarray leverages = zeros(count if covs else 0, n)
        cdef double* scores_out = data(scores)
        cdef double* leverages_out = data(leverages)
        cdef int i, rows
        with nogil:
            for sample in range(count):
                if not self.restore(first + sample, start_rows, fit_rows):
                    continue
                for start from 0 <= start < n by BLOCK:
                    rows = min(<Py_ssize_t>BLOCK, n - start)
                    evaluate_block(plan, points + sample * p, start, rows, NULL)
                    for i in range(rows):
                        add_row_scores(plan, i, scores_out + sample * p * n + start + i, n)
                    if covs:
                        add_leverages(
                            plan, covs + sample * p * p, rows, leverages_out + sample * n + start)
        return scores.reshape(count, p, n), leverages

    def discriminants(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Run discriminant analyses. Write the same columns as `fit` does."""
        cdef SampleFitter fitter = self.fitter
        cdef Discriminant* analysis = &self.analysis
        cdef Py_ssize_t sample
        cdef double* out_rows = self.sample_rows(out, self.out_width, first, stop)
        cdef Status status
        self.check_classes()
        with nogil:
            for sample in range(first, stop):
                status = INVALID
                if fitter.prepare(sample, eta_scale=1):
                    status = fit_discriminant(fitter, analysis)
                self.write_fit(status, discriminant_loglike(fitter, analysis),
                               analysis.coefficients, analysis.cov,
                               out_rows + sample * self.out_width)

    cdef int check_classes(self) except -1:
        cdef int a
        for a in range(self.fitter.plan.block.predictors):
            if count_parameters(&self.fitter.plan, a) != self.fitter.k:
                raise ValueError("discriminant analysis needs predictors on all regressors")
        return 0

    def contrasts(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Write the status and the influence form of Lo's statistic.

        The kernel is a logit's, or a multinomial logit's whose base is class 0.
        """
        cdef SampleFitter fitter = self.fitter
        cdef Discriminant* analysis = &self.analysis
        cdef Py_ssize_t sample
        cdef Py_ssize_t width = OUT_VALUE + 1
        cdef double* out_rows = self.sample_rows(out, width, first, stop)
        cdef Scratch scratch = Scratch()
        cdef Py_ssize_t slopes = analysis.k * (analysis.classes - 1)
        cdef double* work = scratch.take(2 * slopes * (slopes + 1))
        cdef double** influence = scratch.columns(slopes)
        cdef double* row
        cdef Status status
        self.check_classes()
        with nogil:
            for sample in range(first, stop):
                row = out_rows + sample * width
                status = INVALID
                if fitter.prepare(sample, eta_scale=1):
                    status = fitter.maximise(NULL)
                if status == CONVERGED:
                    status = fit_discriminant(fitter, analysis)
                row[<int>OUT_STATUS] = <int>status
                row[<int>OUT_VALUE] = NAN
                if status == CONVERGED:
                    row[<int>OUT_VALUE] = influence_statistic(fitter, analysis, influence, work)
