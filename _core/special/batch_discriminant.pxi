# Discriminant analysis of one sample of a batch.

cdef Status discriminate_sample(SampleFitter fitter, Discriminant* d) noexcept nogil:
    memset(d.means, 0, 2 * d.k * sizeof(double))
    if fitter.ones != 0 or not sum_classes(&fitter.w, d):
        return INVALID
    if d.sums[0] == 0 or d.sums[fitter.k] == 0:
        return FLAT
    return CONVERGED if discriminate(d, pool_classes(d)) else SINGULAR


cdef double discriminant_loglike(SampleFitter fitter, Discriminant* d) noexcept nogil:
    cdef Py_ssize_t j, n = fitter.w.view.rows
    cdef double value = 0
    for j in range(2):
        value += d.sums[j * fitter.k] * log(d.sums[j * fitter.k] / n)
    for j in range(d.k):
        value -= n * log(d.work[j * fitter.k] / fitter.w.packing.scale[1 + j]
                         / NORMAL_PEAK) + n / 2.0
    return value
