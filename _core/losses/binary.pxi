# Binary outcomes. Each loss has one predictor, one outcome y and no options. Each works from the
# smaller of the two probabilities, so that neither tail cancels.

# exp(700) is still finite, with room for a sum over rows.
cdef const double MAX_LOG_HAZARD = 700
# For a hazard t below exp(-40), 1 - exp(-t) rounds to t, whose logarithm needs no computing.
cdef const double MIN_LOG_HAZARD = -40
cdef const double MIN_HAZARD = 4.248354255291589e-18
# Below this hazard t + h - 1 cancels, and the series t / 2 + t^2 / 12 is more accurate.
cdef const double HAZARD_SERIES_BELOW = 1e-4


# y is 0, 1 or a share between them, and p = 1 / (1 + exp(-eta)).
#   value        y eta - log(1 + exp(eta))
#   gradient     y - p
#   neg_hessian  p (1 - p)
cdef void logit(Block* block) noexcept nogil:
    cdef int i
    cdef vec eta, odds, larger, excess
    cdef bits positive
    # Two short loops let the processor overlap more rows than one long loop does.
    for i from 0 <= i < block.rows by LANES:
        store(block.factor + i, exp_minus_abs(load(block.eta[0] + i)))
    for i from 0 <= i < block.rows by LANES:
        eta = load(block.eta[0] + i)
        odds = load(block.factor + i)   # of the less likely outcome
        larger = 1 / (1 + odds)         # the larger of p and 1 - p
        positive = less(splat(0), eta)
        # y less the more likely outcome.
        excess = load(block.outcome[0] + i) - where(positive, splat(1), splat(0))
        store_rows(block, i, term=excess * eta, factor=larger,
                   gradient=excess + where(positive, odds, -odds) * larger,
                   neg_hessian=odds * larger * larger)


# y is 0 or 1. With s = 2 y - 1, z = s eta and m = phi(z) / Phi(z):
#   value        log Phi(z)
#   gradient     s m
#   neg_hessian  m (m + z)
cdef void probit(Block* block) noexcept nogil:
    cdef int i
    cdef vec sign
    cdef LogCdf cdf
    for i from 0 <= i < block.rows by LANES:
        sign = 2 * load(block.outcome[0] + i) - 1
        cdf = log_normal_cdf(sign * load(block.eta[0] + i))
        store_rows(block, i, term=cdf.term, factor=cdf.factor, gradient=sign * cdf.gradient,
                   neg_hessian=cdf.neg_hessian)


cdef inline void extreme_value(Block* block, double sign, double event) noexcept nogil:
    """Give the outcome `event` the probability 1 - exp(-t), for the hazard t = exp(sign eta)."""
    cdef int i
    cdef vec log_hazard, t, floored, probability, h, excess
    cdef bits is_event
    for i from 0 <= i < block.rows by LANES:
        log_hazard = sign * load(block.eta[0] + i)
        t = vexp(vmin(splat(MAX_LOG_HAZARD), log_hazard))
        floored = vmax(splat(MIN_HAZARD), t)
        probability = one_minus_exp_minus(floored)
        h = floored * exp_minus_abs(floored) / probability
        excess = where(less(t, splat(HAZARD_SERIES_BELOW)), t * (0.5 + t / 12), t + h - 1)
        is_event = equal(load(block.outcome[0] + i), splat(event))
        # An event's term restores what the floor added to the logarithm of its probability.
        store_rows(block, i, term=where(is_event, vmin(splat(0), log_hazard - MIN_LOG_HAZARD), -t),
                   factor=where(is_event, probability, splat(1)),
                   gradient=sign * where(is_event, h, -t),
                   neg_hessian=where(is_event, h * excess, t))


# y is 0 or 1. With t = exp(eta) and h = t / (exp(t) - 1):
#                y = 1              y = 0
#   value        log(1 - exp(-t))   -t
#   gradient     h                  -t
#   neg_hessian  h (t + h - 1)      t
cdef void cloglog(Block* block) noexcept nogil:
    extreme_value(block, sign=1, event=1)


# y is 0 or 1. With t = exp(-eta) and h = t / (exp(t) - 1):
#                y = 1   y = 0
#   value        -t      log(1 - exp(-t))
#   gradient     t       -h
#   neg_hessian  t       h (t + h - 1)
cdef void loglog(Block* block) noexcept nogil:
    extreme_value(block, sign=-1, event=0)


register("logit", logit)
register("probit", probit)
register("cloglog", cloglog)
register("loglog", loglog)
