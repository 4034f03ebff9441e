# Ordered logit and probit.

cdef inline LogInterval log_logistic_interval(vec low, vec high) noexcept nogil:
    """Return log(F(high) - F(low)) for the logistic F.

    The difference is the product F(high) F(-low) (1 - exp(low - high)), which does not cancel.
    """
    cdef vec low_odds = exp_minus_abs(low)
    cdef vec high_odds = exp_minus_abs(high)
    cdef vec low_larger = 1 / (1 + low_odds)        # the larger of F(low) and F(-low)
    cdef vec high_larger = 1 / (1 + high_odds)
    # The product's third factor, and the derivatives of its logarithm in high - low.
    cdef vec width = one_minus_exp_minus(vmax(splat(0), high - low))
    cdef vec width_gradient = (1 - width) / width
    cdef vec width_neg_hessian = width_gradient * (1 + width_gradient)
    return LogInterval(
        term=vmin(splat(0), high) - vmax(splat(0), low),
        factor=low_larger * high_larger * width,
        gradient_low=-where(less(low, splat(0)), low_odds, splat(1)) * low_larger - width_gradient,
        gradient_high=(where(less(splat(0), high), high_odds, splat(1)) * high_larger
                       + width_gradient),
        neg_hessian_low=low_odds * low_larger * low_larger + width_neg_hessian,
        neg_hessian_high=high_odds * high_larger * high_larger + width_neg_hessian,
        neg_hessian_cross=-width_neg_hessian,
    )


# The outcome y is a class's code 0, 1, .... The option is 1 for the normal F and 0 for the
# logistic. eta[0] is x'b, and eta[j] the cut point between the classes j - 1 and j. A row depends
# on low = eta[y] - eta[0] and high = eta[y + 1] - eta[0], which are infinite past the end classes.
# With g and H for the gradient and neg_hessian in low and high, which LogInterval gives:
#   value        log(F(high) - F(low))
#   gradient     [0] -(g_low + g_high)   [y] g_low   [y + 1] g_high
#   neg_hessian  [0, 0] H_low + H_high + 2 H_cross
#                [y, 0] -H_low - H_cross        [y, y] H_low
#                [y + 1, 0] -H_high - H_cross   [y + 1, y] H_cross   [y + 1, y + 1] H_high
cdef void ordered(Block* block) noexcept nogil:
    cdef int i, j
    cdef vec y, eta, low_cut, high_cut, cross
    cdef vec zero = splat(0)
    cdef bits is_low, is_high
    cdef LogInterval interval
    for i from 0 <= i < block.rows by LANES:
        y = load(block.outcome[0] + i)
        eta = load(block.eta[0] + i)
        low_cut = eta - FAR_LIMIT
        high_cut = eta + FAR_LIMIT
        for j in range(1, block.predictors):
            low_cut = where(equal(y, splat(j)), load(block.eta[j] + i), low_cut)
            high_cut = where(equal(y, splat(j - 1)), load(block.eta[j] + i), high_cut)
        if block.option[0]:
            interval = log_normal_interval(low_cut - eta, high_cut - eta)
        else:
            interval = log_logistic_interval(low_cut - eta, high_cut - eta)
        cross = interval.neg_hessian_cross
        store_rows(block, i, term=interval.term, factor=interval.factor,
                   gradient=-(interval.gradient_low + interval.gradient_high),
                   neg_hessian=interval.neg_hessian_low + interval.neg_hessian_high + 2 * cross)
        for j in range(1, block.predictors):
            is_low = equal(y, splat(j))
            is_high = equal(y, splat(j - 1))
            store(block.gradient[j] + i,
                  where(is_low, interval.gradient_low,
                        where(is_high, interval.gradient_high, zero)))
            store(block.neg_hessian[pair(j, j)] + i,
                  where(is_low, interval.neg_hessian_low,
                        where(is_high, interval.neg_hessian_high, zero)))
            store(block.neg_hessian[pair(j, 0)] + i,
                  where(is_low, -interval.neg_hessian_low - cross,
                        where(is_high, -interval.neg_hessian_high - cross, zero)))
            if j > 1:
                store(block.neg_hessian[pair(j, j - 1)] + i, where(is_high, cross, zero))


register("ordered", ordered, predictors=ANY_NUMBER, outcomes=1, options=1, banded=True)
