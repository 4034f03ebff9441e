# NB2 in the mean's index and t = log(alpha). No term cancels as alpha goes to 0, so a fit can
# follow the likelihood all the way to the Poisson boundary.

cdef struct InT:            # a value and its two derivatives in t
    vec value
    vec slope
    vec bend

cdef enum:
    SHIFT = 10              # from here on Stirling's series is exact to rounding


cdef inline vec log1p_shortfall(vec u, vec log1p) noexcept nogil:
    """Return log(1 + u) / u - 1."""
    cdef vec series = splat(0)
    cdef int n
    for n in range(10, 1, -1):
        series = -u * (1.0 / n + series)
    return where(less(u, splat(0.02)), series, log1p / u - 1)


cdef inline InT stirling(vec x, double size) noexcept nogil:
    """Return log Gamma(x) less Stirling's formula, where x - size is fixed and size = exp(-t)."""
    cdef double[6] c = [1 / 12.0, -1 / 360.0, 1 / 1260.0, -1 / 1680.0, 1 / 1188.0, -691 / 360360.0]
    cdef vec inverse = 1 / x, power = inverse, ratio = size * inverse
    cdef InT s = InT(splat(0), splat(0), splat(0))
    cdef int n
    for n in range(6):
        s.value = s.value + c[n] * power
        s.slope = s.slope + (c[n] * (2 * n + 1)) * power
        s.bend = s.bend + (c[n] * (2 * n + 1) * (2 * n + 2)) * power
        power = power * inverse * inverse
    return InT(s.value, ratio * s.slope, ratio * (ratio * s.bend - s.slope))


cdef inline InT log_rising(vec y, double size) noexcept nogil:
    """Return log Gamma(y + size) - log Gamma(size) - y log(size)."""
    cdef int j, shift = SHIFT if size < SHIFT else 0
    cdef double large = size + shift, kept = size / large, base
    cdef vec u = y / splat(large), log1p = vlog1p(u), share = u / (1 + u), product = splat(1), own
    cdef vec shortfall = log1p_shortfall(u, log1p)
    cdef InT top = stirling(y + large, large), bottom = stirling(splat(large), large)
    cdef vec slope = -0.5 * share - y * shortfall + (top.slope - bottom.slope)
    cdef vec bend = share * (y - splat(0.5) / (1 + u)) + y * shortfall + (top.bend - bottom.bend)
    cdef InT g = InT((y - 0.5) * log1p + y * shortfall + (top.value - bottom.value) - y * log(kept),
                     kept * slope + y * (1 - kept),
                     kept * (kept * bend + (1 - kept) * (y - slope)))
    for j in range(shift):
        base = size / (size + j)
        own = splat(size) / (y + (size + j))
        product = product * own / splat(base)
        g.slope = g.slope + (own - base)
        g.bend = g.bend + (base * (1 - base) - own * (1 - own))
    if shift:
        g.value = g.value + vlog(product)
    return g


cdef void negative_binomial(Block* b) noexcept nogil:
    """Expected information for the mean goes with the observed one for t, as in R's glm.nb."""
    cdef int i
    cdef double alpha = lane(vexp(splat(b.index[1][0])), 0)
    cdef vec y, eta, mean, u, log1p, damping, shortfall
    cdef InT g
    for i from 0 <= i < b.rows by LANES:
        y = load(b.outcome[0] + i)
        eta = load(b.index[0] + i)
        mean = vexp(eta)
        u = alpha * mean
        log1p = vlog1p(u)
        damping = 1 / (1 + u)
        shortfall = mean * log1p_shortfall(u, log1p)
        g = log_rising(y, 1 / alpha)
        put(b, i, g.value + y * eta - (y + 1 / alpha) * log1p, splat(1), (y - mean) * damping,
            mean * damping * (splat(1) if b.expected else (1 + alpha * y) * damping))
        store(b.slope[1] + i, g.slope + shortfall - (y - mean) * u * damping)
        store(b.curve[1] + i, splat(0) if b.expected else (y - mean) * u * damping * damping)
        store(b.curve[2] + i, shortfall - g.bend + (y + mean * u) * u * damping * damping)


register("negative_binomial", negative_binomial, indices=2)
