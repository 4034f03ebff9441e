# A normal outcome between two limits. The indices are the mean and t = log(sigma), and the
# outcomes are y and its lower and upper limits.

cdef double LOG_NORMAL_PEAK = -0.9189385332046727

cdef enum:
    UNCENSORED, TRUNCATED_MEAN, CENSORED_MEAN


cdef inline Jet standardised(Block* b, int i, int outcome, vec precision) noexcept nogil:
    cdef vec z = (load(b.outcome[outcome] + i) - load(b.index[0] + i)) * precision
    cdef Jet x = constant(vmax(splat(-FAR), vmin(splat(FAR), z)))
    x.gradient[0], x.gradient[1], x.hessian[1], x.hessian[2] = -precision, -x.value, precision, x.value
    return x


cdef inline Jet log_between(Jet low, Jet high) noexcept nogil:
    cdef Interval f = normal_interval(low.value, high.value)
    cdef Jet x = plus(chain(low, f.term + vlog(f.factor), f.low_slope, -f.low_curve),
                      chain(high, splat(0), f.high_slope, -f.high_curve))
    low.value = high.value = splat(0)
    return weighted_sum(splat(1), x, -f.across, times(low, high))


cdef inline Jet log_density(Jet z) noexcept nogil:
    return chain(z, LOG_NORMAL_PEAK - 0.5 * z.value * z.value, -z.value, splat(-1))


cdef inline Jet log_below(Jet z) noexcept nogil:
    cdef LogCdf f = log_normal_cdf(z.value)
    return chain(z, f.term + vlog(f.factor), f.slope, -f.curve)


cdef inline void put_curves(Block* b, int i, vec precision, vec mean, vec across,
                            vec spread) noexcept nogil:
    store(b.curve[0] + i, mean * precision * precision)
    store(b.curve[1] + i, across * precision)
    store(b.curve[2] + i, spread)


cdef void expect_tobit(Block* b, int i, vec precision) noexcept nogil:
    """Sum the scores' outer products: over each limit's mass, and by parts between them."""
    cdef vec mean = splat(0), across = splat(0), spread = splat(0), z, density, tilt
    cdef Jet low = standardised(b, i, 1, precision), high = standardised(b, i, 2, precision)
    cdef int side
    for side in range(2):
        z = -high.value if side else low.value
        density = vexp(LOG_NORMAL_PEAK - 0.5 * z * z)
        tilt = log_normal_cdf(z).slope + z
        mean = mean + density * tilt
        across = across + (1.0 - 2 * side) * density * (1 + z * tilt)
        spread = spread + density * z * (1 + z * tilt)
    z = vexp(log_between(low, high).value)
    put_curves(b, i, precision, mean + z, across, spread + 2 * z)


cdef void tobit(Block* b) noexcept nogil:
    cdef int i
    cdef double t = b.index[1][0]
    cdef vec precision = vexp(splat(-t))
    cdef vec y, low, high, side, z, slope, curve, zero = splat(0), one = splat(1)
    cdef bits seen
    cdef LogCdf f
    for i from 0 <= i < b.rows by LANES:
        y = load(b.outcome[0] + i)
        low = load(b.outcome[1] + i)
        high = load(b.outcome[2] + i)
        side = where(less(low, y), where(less(y, high), zero, -one), one)
        seen = equal(side, zero)
        z = (vmax(low, vmin(high, y)) - load(b.index[0] + i)) * precision
        f = log_normal_cdf(side * z)
        slope = where(seen, -z, side * f.slope)     # in z, as is the curve
        curve = where(seen, one, f.curve)
        store(b.term + i, where(seen, (LOG_NORMAL_PEAK - t) - 0.5 * z * z, f.term))
        store(b.factor + i, where(seen, one, f.factor))
        store(b.slope[0] + i, -slope * precision)
        store(b.slope[1] + i, -slope * z - where(seen, one, zero))
        put_curves(b, i, precision, curve, curve * z - slope, (curve * z - slope) * z)
        if b.expected:
            expect_tobit(b, i, precision)


cdef void truncated(Block* b) noexcept nogil:
    cdef int i
    cdef vec precision = vexp(splat(-b.index[1][0]))
    cdef Jet inside, x
    for i from 0 <= i < b.rows by LANES:
        inside = log_between(standardised(b, i, 1, precision), standardised(b, i, 2, precision))
        x = minus(log_density(standardised(b, i, 0, precision)),
                  plus(inside, variable(load(b.index[1] + i), 1)))
        if b.expected:
            # The curvature is linear in z and z^2, whose means are slopes of `inside`.
            x.hessian[1] = -2 * inside.gradient[0] - inside.hessian[1]
            x.hessian[2] = -2 * (1 + inside.gradient[1]) - inside.hessian[2]
        put_jet(b, i, x, 2)


cdef void limited_response(Block* b) noexcept nogil:
    """The option says what to give: UNCENSORED (its log-chance), or one of the means."""
    cdef int i, side, kind = <int>b.option[0]
    cdef vec precision = vexp(splat(-b.index[1][0])), limit
    cdef Jet low, high, inside, shift, x
    for i from 0 <= i < b.rows by LANES:
        low = standardised(b, i, 1, precision)
        high = standardised(b, i, 2, precision)
        x = inside = log_between(low, high)
        if kind != UNCENSORED:
            shift = minus(variable(load(b.index[1] + i), 1), inside)
            x = plus(variable(load(b.index[0] + i), 0), jet_exp(plus(log_density(low), shift)))
            x = minus(x, jet_exp(plus(log_density(high), shift)))
        if kind == CENSORED_MEAN:
            x = times(jet_exp(inside), x)
            for side in range(2):
                limit = vmax(splat(-1e300), vmin(splat(1e300), load(b.outcome[1 + side] + i)))
                x = weighted_sum(splat(1), x, limit,
                        jet_exp(log_below(scaled(splat(-1), high) if side else low)))
        put_jet(b, i, x, 2)


register("tobit", tobit, indices=2, outcomes=3)
register("truncated", truncated, indices=2, outcomes=3)
register("limited_response", limited_response, indices=2, outcomes=3, options=1)
