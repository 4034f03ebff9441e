# Many small fits with no Python between them. Each method fills rows `first` to `stop` of `out`,
# whose first column takes the status.


@cython.final
cdef class Batch:
    """One thread's memory for fitting the samples of a batched table, one after another."""

    cdef Table table
    cdef SampleFitter fitter
    cdef Discriminant d

    def __init__(self, kernel, Table table not None, support, int maxiter, double tol):
        self.table = table
        self.fitter = SampleFitter(kernel, table, support, maxiter, tol)
        self.d = new_discriminant(self.fitter.k - 1, 2, True, self.fitter.scratch)

    cdef double* rows_of(self, cnp.ndarray array, Py_ssize_t width, Py_ssize_t first,
                         Py_ssize_t stop) except NULL:
        if not 0 <= first <= stop <= self.table.samples:
            raise IndexError("the samples lie outside the batch")
        return doubles(array, self.table.samples * width)

    def fit(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray starts, cnp.ndarray out):
        """Write the value, coefficients and variances.

        A row of `starts` holds the intercept, the index's scale and the criterion's.
        """
        cdef Py_ssize_t r, width = 2 + 2 * self.fitter.k
        cdef double* start = self.rows_of(starts, 3, first, stop)
        cdef double* to = self.rows_of(out, width, first, stop)
        with nogil:
            for r in range(first, stop):
                to[r * width], self.fitter.solver.unit = <int>INVALID, start[3 * r + 2]
                if self.fitter.prepare(r, start[3 * r + 1]):
                    to[r * width] = <int>self.fitter.maximise(start[3 * r] / start[3 * r + 1])
                    to[r * width + 1] = self.fitter.solver.sums[0]
                    self.fitter.publish(self.fitter.solver.theta, self.fitter.cov, to + r * width + 2)

    def discriminants(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Write the log-likelihood, coefficients and variances of discriminant analyses."""
        cdef Py_ssize_t r, width = 2 + 2 * self.fitter.k
        cdef double* to = self.rows_of(out, width, first, stop)
        with nogil:
            for r in range(first, stop):
                to[r * width] = <int>(discriminate_sample(self.fitter, &self.d)
                                      if self.fitter.prepare(r, 1) else INVALID)
                to[r * width + 1] = discriminant_loglike(self.fitter, &self.d)
                self.fitter.publish(self.d.coefficients, self.d.cov, to + r * width + 2)

    def contrasts(self, Py_ssize_t first, Py_ssize_t stop, cnp.ndarray out):
        """Write the influence form of Lo's statistic; the kernel is a logit's."""
        cdef Py_ssize_t r
        cdef double* to = self.rows_of(out, 2, first, stop)
        cdef Status status
        with nogil:
            for r in range(first, stop):
                status = self.fitter.maximise(0) if self.fitter.prepare(r, 1) else INVALID
                if status == CONVERGED:
                    status = discriminate_sample(self.fitter, &self.d)
                to[2 * r] = <int>status
                to[2 * r + 1] = (influence_statistic(self.fitter, &self.d)
                                 if status == CONVERGED else NAN)
