# Linear exponential families. Terms in the outcome alone are left to Python.

cdef struct Mean:           # a mean, its logarithm, and its two derivatives in the index
    vec value
    vec log
    vec slope
    vec bend


cdef inline Mean inverse_link(vec eta, double power) noexcept nogil:
    """Invert eta = mean^power, where the power 0 stands for the logarithm."""
    cdef vec mean, slope
    if power == 0:
        mean = vexp(vmax(splat(-300), eta))
        return Mean(mean, eta, mean, mean)
    if power == 1:
        return Mean(eta, vlog(eta), splat(1), splat(0))
    mean = 1 / eta if power == -1 else vexp(vlog(eta) / splat(power))
    slope = mean / (power * eta)
    return Mean(mean, vlog(mean), slope, slope * (1 / power - 1) / eta)


cdef void mean_of_link(Block* b) noexcept nogil:
    cdef int i
    cdef Mean m
    for i from 0 <= i < b.rows by LANES:
        m = inverse_link(load(b.index[0] + i), b.option[0])
        put(b, i, m.value, splat(1), m.slope, -m.bend)


cdef void gaussian(Block* b) noexcept nogil:
    cdef int i
    cdef vec gap
    for i from 0 <= i < b.rows by LANES:
        gap = load(b.outcome[0] + i) - load(b.index[0] + i)
        put(b, i, -0.5 * gap * gap, splat(1), gap, splat(1))


cdef void poisson(Block* b) noexcept nogil:
    cdef int i
    cdef vec y, mean
    for i from 0 <= i < b.rows by LANES:
        y = load(b.outcome[0] + i)
        mean = vexp(load(b.index[0] + i))
        put(b, i, y * load(b.index[0] + i) - mean, splat(1), y - mean, mean)


cdef void quadratic_variance(Block* b) noexcept nogil:
    """The options are the link's power, and a, b and c in the variance a + b mean + c mean^2.

    A mean outside its range gives NaN, from which the line search steps back.
    """
    cdef double flat = b.option[1], linear = b.option[2], square = b.option[3]
    cdef int i
    cdef Mean m
    cdef vec y, gap, precision, gain, term, curve
    for i from 0 <= i < b.rows by LANES:
        m = inverse_link(load(b.index[0] + i), b.option[0])
        y = load(b.outcome[0] + i)
        gap = y - m.value
        if flat:
            term = -0.5 * gap * gap
        elif not linear:
            term = -y / m.value - m.log
        elif not square:
            term = y * m.log - m.value
        else:
            term = y * m.log - (y + 1 / square) * vlog1p(square * m.value)
        precision = 1 / (flat + m.value * (linear + square * m.value))
        gain = m.slope * precision
        curve = gain * m.slope
        if not b.expected:
            curve = curve + gap * (gain * gain * (linear + 2 * square * m.value)
                                   - m.bend * precision)
        put(b, i, term, splat(1), gap * gain, curve)


register("mean", mean_of_link, indices=1, outcomes=0, options=1)
register("gaussian", gaussian)
register("poisson", poisson)
register("glm", quadratic_variance, indices=1, outcomes=1, options=4)
