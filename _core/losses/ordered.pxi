# Ordered classes: index 0 is x'b, and index j the cut point between classes j - 1 and j.

cdef inline Interval logistic_interval(vec low, vec high) noexcept nogil:
    """The chance is F(high) F(-low) (1 - exp(low - high))."""
    cdef vec low_odds = exp_minus_abs(low), high_odds = exp_minus_abs(high)
    cdef vec low_large = 1 / (1 + low_odds), high_large = 1 / (1 + high_odds)
    cdef vec width = one_minus_exp_minus(vmax(splat(0), high - low))
    cdef vec crowding = (1 - width) / width, bend = crowding * (1 + crowding)
    return Interval(vmin(splat(0), high) - vmax(splat(0), low), low_large * high_large * width,
                    -where(less(low, splat(0)), low_odds, splat(1)) * low_large - crowding,
                    where(less(splat(0), high), high_odds, splat(1)) * high_large + crowding,
                    low_odds * low_large * low_large + bend,
                    high_odds * high_large * high_large + bend, -bend)


cdef void ordered(Block* b) noexcept nogil:
    """The option is 1 for the normal law and 0 for the logistic."""
    cdef int i, j
    cdef vec y, eta, low, high, across, zero = splat(0)
    cdef bits is_low, is_high
    cdef Interval f
    for i from 0 <= i < b.rows by LANES:
        y = load(b.outcome[0] + i)
        eta = load(b.index[0] + i)
        low = eta - FAR
        high = eta + FAR
        for j in range(1, b.indices):
            low = where(equal(y, splat(j)), load(b.index[j] + i), low)
            high = where(equal(y, splat(j - 1)), load(b.index[j] + i), high)
        if b.option[0]:
            f = normal_interval(low - eta, high - eta)
        else:
            f = logistic_interval(low - eta, high - eta)
        across = f.across
        put(b, i, f.term, f.factor, -(f.low_slope + f.high_slope),
            f.low_curve + f.high_curve + 2 * across)
        for j in range(1, b.indices):
            is_low = equal(y, splat(j))
            is_high = equal(y, splat(j - 1))
            store(b.slope[j] + i, where(is_low, f.low_slope, where(is_high, f.high_slope, zero)))
            store(b.curve[pair(j, j)] + i,
                  where(is_low, f.low_curve, where(is_high, f.high_curve, zero)))
            store(b.curve[pair(j, 0)] + i, where(is_low, -f.low_curve - across,
                                                 where(is_high, -f.high_curve - across, zero)))
            if j > 1:
                store(b.curve[pair(j, j - 1)] + i, where(is_high, across, zero))


register("ordered", ordered, indices=0, outcomes=1, options=1, banded=True)
