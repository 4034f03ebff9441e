# Discriminant analysis of the sample that a SampleFitter has prepared.

cdef Status fit_discriminant(SampleFitter fitter, Discriminant* analysis) noexcept nogil:
    """Fill `analysis`. The sample's first column must be its constant."""
    cdef int c
    memset(analysis.means, 0, analysis.classes * analysis.k * sizeof(double))
    if fitter.constant_column != 0 or not sum_classes(&fitter.plan, analysis):
        return INVALID
    for c in range(analysis.classes):
        if class_count(analysis, c) == 0:
            return FLAT
    cdef double n = pool_classes(analysis)
    return CONVERGED if find_coefficients(analysis, n) else SINGULAR


cdef double discriminant_loglike(SampleFitter fitter, const Discriminant* analysis) noexcept nogil:
    """Return the joint log-likelihood of the classes and the features, in the user's units.

    It is sum(count log(count / n)) - n (log det(2 pi covariance) + k) / 2.
    """
    cdef int c, j
    cdef int k = analysis.k
    cdef Py_ssize_t n = fitter.plan.view.rows
    cdef const double* scales = fitter.plan.packing.scale + 1
    cdef double value = 0
    for c in range(analysis.classes):
        value += class_count(analysis, c) * log(class_count(analysis, c) / n)
    for j in range(k):
        value -= n * log(analysis.root[j * k + j] / scales[j] / NORMAL_PEAK) + n / 2.0
    return value
