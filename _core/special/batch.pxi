# Many small fits with no Python between them.

cdef enum:                  # the columns of `starts`
    START_INTERCEPT         # the linear predictor to start from
    START_ETA_SCALE         # about how much it varies
    START_UNIT              # the objective's scale relative to a log-likelihood
    START_WIDTH

cdef enum:                  # the columns of `out`
    OUT_STATUS              # a position in STATUSES; only a converged sample's figures are valid
    OUT_VALUE
    OUT_ESTIMATES           # from here on, k coefficients and then their k variances


@cython.final
cdef class Batch:
    """One thread's fits of the samples of a batched table, one after another.

    `support` is the outcome's least and greatest value, and whether it is whole. Each method works
    on the samples from `first` up to `stop`, and fills their rows of `out`, the status first.
    """

    cdef Table table
    cdef SampleFitter fitter
    cdef Discriminant analysis

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol):
        self.table = table
        self.fitter = SampleFitter(kernel, table, support, maxiter, tol)
        self.analysis = new_discriminant(
            self.fitter.k - 1, classes=1 + len(kernel.predictors), with_cov=True,
            scratch=self.fitter.scratch)

    cdef double* sample_rows(self, cnp.ndarray array, Py_ssize_t width, Py_ssize_t first,
                             Py_ssize_t stop) except NULL:
        """Return the memory of a (samples, width) array, after checking the range of samples."""
        if not 0 <= first <= stop <= self.table.samples:
            raise IndexError("the samples lie outside the batch")
        return doubles(array, self.table.samples * width)

    def fit(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray out):
        """Maximise the kernel. Write the status, the value, the coefficients and their variances.

        A row of `starts` holds the intercept, the scale of eta and the scale of the objective.
        """
        cdef SampleFitter fitter = self.fitter
        cdef Py_ssize_t sample
        cdef Py_ssize_t width = OUT_ESTIMATES + 2 * fitter.k
        cdef double* start_rows = self.sample_rows(starts, START_WIDTH, first, stop)
        cdef double* out_rows = self.sample_rows(out, width, first, stop)
        cdef double* start
        cdef double* row
        with nogil:
            for sample in range(first, stop):
                start = start_rows + sample * START_WIDTH
                row = out_rows + sample * width
                if not fitter.prepare(sample, start[<int>START_ETA_SCALE]):
                    row[<int>OUT_STATUS] = <int>INVALID
                    continue
                fitter.solver.unit = start[<int>START_UNIT]
                row[<int>OUT_STATUS] = <int>fitter.maximise(
                    start[<int>START_INTERCEPT] / start[<int>START_ETA_SCALE])
                row[<int>OUT_VALUE] = fitter.solver.sums[0]
                fitter.write_estimates(fitter.solver.theta, fitter.cov, row + OUT_ESTIMATES)

    def discriminants(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Run discriminant analyses. Write the same columns as `fit` does."""
        cdef SampleFitter fitter = self.fitter
        cdef Discriminant* analysis = &self.analysis
        cdef Py_ssize_t sample
        cdef Py_ssize_t width = OUT_ESTIMATES + 2 * fitter.k
        cdef double* out_rows = self.sample_rows(out, width, first, stop)
        cdef double* row
        cdef Status status
        with nogil:
            for sample in range(first, stop):
                row = out_rows + sample * width
                status = INVALID
                if fitter.prepare(sample, eta_scale=1):
                    status = fit_discriminant(fitter, analysis)
                row[<int>OUT_STATUS] = <int>status
                row[<int>OUT_VALUE] = discriminant_loglike(fitter, analysis)
                fitter.write_estimates(analysis.coefficients, analysis.cov, row + OUT_ESTIMATES)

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
        with nogil:
            for sample in range(first, stop):
                row = out_rows + sample * width
                status = INVALID
                if fitter.prepare(sample, eta_scale=1):
                    status = fitter.maximise(intercept=0)
                if status == CONVERGED:
                    status = fit_discriminant(fitter, analysis)
                row[<int>OUT_STATUS] = <int>status
                row[<int>OUT_VALUE] = NAN
                if status == CONVERGED:
                    row[<int>OUT_VALUE] = influence_statistic(fitter, analysis, influence, work)
