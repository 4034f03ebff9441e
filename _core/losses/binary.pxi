# Binary outcomes. Each link works from its smaller tail, so neither tail cancels.

cdef void logit(Block* b) noexcept nogil:
    cdef int i
    cdef vec eta, odds, large, excess
    cdef bits positive
    # Two short loops let the processor overlap more rows than one long loop does.
    for i from 0 <= i < b.rows by LANES:
        store(b.factor + i, exp_minus_abs(load(b.index[0] + i)))
    for i from 0 <= i < b.rows by LANES:
        eta = load(b.index[0] + i)
        odds = load(b.factor + i)
        large = 1 / (1 + odds)
        positive = less(splat(0), eta)
        excess = load(b.outcome[0] + i) - where(positive, splat(1), splat(0))
        put(b, i, excess * eta, large, excess + where(positive, odds, -odds) * large,
            odds * large * large)


cdef void probit(Block* b) noexcept nogil:
    cdef int i
    cdef vec sign
    cdef LogCdf f
    for i from 0 <= i < b.rows by LANES:
        sign = 2 * load(b.outcome[0] + i) - 1
        f = log_normal_cdf(sign * load(b.index[0] + i))
        put(b, i, f.term, f.factor, sign * f.slope, f.curve)


cdef inline void extreme_value(Block* b, double sign, double event) noexcept nogil:
    """Give `event` the chance 1 - exp(-t), with t = exp(sign index)."""
    cdef int i
    cdef vec eta, t, floored, chance, slope, bend
    cdef bits happened
    for i from 0 <= i < b.rows by LANES:
        eta = sign * load(b.index[0] + i)
        t = vexp(vmin(splat(700), eta))
        # Below exp(-40) the chance is t itself, whose logarithm is the index.
        floored = vmax(splat(4.248354255291589e-18), t)
        chance = one_minus_exp_minus(floored)
        slope = floored * exp_minus_abs(floored) / chance
        bend = where(less(t, splat(1e-4)), t * (0.5 + t / 12), t + slope - 1)
        happened = equal(load(b.outcome[0] + i), splat(event))
        put(b, i, where(happened, vmin(splat(0), eta + 40), -t), where(happened, chance, splat(1)),
            sign * where(happened, slope, -t), where(happened, slope * bend, t))


cdef void cloglog(Block* b) noexcept nogil:
    extreme_value(b, 1, 1)


cdef void loglog(Block* b) noexcept nogil:
    extreme_value(b, -1, 0)


register("logit", logit)
register("probit", probit)
register("cloglog", cloglog)
register("loglog", loglog)
