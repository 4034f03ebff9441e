# A normal outcome between two limits. The predictors are the mean mu and t = log(sigma), which
# must be the same in all rows. The outcomes are y and its limits, either of which may be infinite.
# Below, z, low and high are these three standardised: less mu, and over sigma.

cdef enum:                  # the outcomes
    OBSERVED, LOWER_LIMIT, UPPER_LIMIT

cdef enum:                  # the option of `limited_response`
    UNCENSORED, TRUNCATED_MEAN, CENSORED_MEAN

# An infinite limit is cut to this, so that its product with a probability of 0 is 0 and not NaN.
cdef const double LARGEST_LIMIT = 1e300
# Below this width, in standard deviations, three terms of a series give an interval to rounding.
cdef const double NARROW_INTERVAL = 0.02


cdef inline Jet standardised(Block* block, int i, int outcome, vec inverse_sigma) noexcept nogil:
    """Return (outcome - mu) / sigma, with its derivatives in mu and t."""
    cdef vec value = (load(block.outcome[outcome] + i) - load(block.eta[0] + i)) * inverse_sigma
    cdef Jet z = constant(vmax(splat(-FAR_LIMIT), vmin(splat(FAR_LIMIT), value)))
    z.gradient[0] = -inverse_sigma
    z.gradient[1] = -z.value
    z.hessian[pair(1, 0)] = inverse_sigma
    z.hessian[pair(1, 1)] = z.value
    return z


cdef Jet log_narrow_interval(Jet low, Jet high) noexcept nogil:
    """Return log(Phi(high) - Phi(low)) from its series in the width w, about the middle m.

    The probability is phi(m) w (1 + (m^2 - 1) w^2 / 24 + (m^4 - 6 m^2 + 3) w^4 / 1920 + ...).
    """
    cdef Jet width = minus(high, low)
    cdef Jet middle = scaled(splat(0.5), plus(low, high))
    cdef vec m = middle.value
    cdef Jet squared = times(width, width)
    cdef Jet second = chain(middle, m * m - 1, 2 * m, splat(2))
    cdef Jet fourth = chain(
        middle, (m * m - 6) * m * m + 3, (4 * m * m - 12) * m, 12 * m * m - 12)
    cdef Jet series = times(squared, weighted_sum(
        splat(1.0 / 24), second, splat(1.0 / 1920), times(squared, fourth)))
    series.value = series.value + 1
    return plus(log_density(middle), jet_log(times(width, series)))


cdef inline Jet log_between(Jet low, Jet high) noexcept nogil:
    """Return log(Phi(high) - Phi(low))."""
    cdef vec width = high.value - low.value
    cdef bits is_narrow = less(splat(0), width) & less(
        width * vmax(splat(1), vabs(high.value)), splat(NARROW_INTERVAL))
    cdef Jet wide = log_wide_interval(low, high)
    if not any_lane(is_narrow):
        return wide
    return jet_where(is_narrow, log_narrow_interval(low, high), wide)


cdef inline Jet log_wide_interval(Jet low, Jet high) noexcept nogil:
    """Return the same from the two probabilities, whose difference loses digits if it is small."""
    cdef LogInterval interval = log_normal_interval(low.value, high.value)
    cdef Jet separate = plus(
        chain(low, interval.term + vlog(interval.factor), interval.gradient_low,
              -interval.neg_hessian_low),
        chain(high, splat(0), interval.gradient_high, -interval.neg_hessian_high))
    # With both values at 0, the product of the jets holds only the cross term of the chain rule.
    low.value = splat(0)
    high.value = splat(0)
    return weighted_sum(splat(1), separate, -interval.neg_hessian_cross, times(low, high))


cdef inline Jet log_density(Jet z) noexcept nogil:
    """Return log phi(z)."""
    return chain(z, LOG_NORMAL_PEAK - 0.5 * z.value * z.value, -z.value, splat(-1))


cdef inline Jet log_below(Jet z) noexcept nogil:
    """Return log Phi(z)."""
    cdef LogCdf cdf = log_normal_cdf(z.value)
    return chain(z, cdf.term + vlog(cdf.factor), cdf.gradient, -cdf.neg_hessian)


cdef inline void store_tobit_neg_hessian(Block* block, int i, vec inverse_sigma, vec mu_mu,
                                         vec t_mu, vec t_t) noexcept nogil:
    """Store a neg_hessian that is given for sigma = 1."""
    store(block.neg_hessian[pair(0, 0)] + i, mu_mu * inverse_sigma * inverse_sigma)
    store(block.neg_hessian[pair(1, 0)] + i, t_mu * inverse_sigma)
    store(block.neg_hessian[pair(1, 1)] + i, t_t)


# The expected neg_hessian is the mean of the gradient's outer product: over the mass at each limit
# and, by parts, between them. With P = Phi(high) - Phi(low), k = phi(c) / Phi(c) + c, and sums over
# c = low (s = 1) and c = -high (s = -1):
#   [mu, mu]  (P + sum of phi(c) k) / sigma^2
#   [t, mu]   (sum of s phi(c) (1 + c k)) / sigma
#   [t, t]    2 P + sum of phi(c) c (1 + c k)
cdef void store_tobit_expectation(Block* block, int i, vec inverse_sigma) noexcept nogil:
    cdef vec mu_mu = splat(0)
    cdef vec t_mu = splat(0)
    cdef vec t_t = splat(0)
    cdef vec c, density, k
    cdef Jet low = standardised(block, i, LOWER_LIMIT, inverse_sigma)
    cdef Jet high = standardised(block, i, UPPER_LIMIT, inverse_sigma)
    cdef int is_upper
    for is_upper in range(2):
        c = -high.value if is_upper else low.value
        density = vexp(LOG_NORMAL_PEAK - 0.5 * c * c)
        k = log_normal_cdf(c).gradient + c
        mu_mu = mu_mu + density * k
        t_mu = t_mu + (1.0 - 2 * is_upper) * density * (1 + c * k)
        t_t = t_t + density * c * (1 + c * k)
    cdef vec inside = vexp(log_between(low, high).value)
    store_tobit_neg_hessian(block, i, inverse_sigma, mu_mu + inside, t_mu, t_t + 2 * inside)


# Censored regression. There are no options. A y at or beyond a limit is censored, and taken to
# be that limit. With g and h for the value's gradient and neg_hessian in z:
#   value        log phi(z) - t if uncensored; log Phi(z) at the lower limit; log Phi(-z) at the
#                upper one
#   gradient     [mu] -g / sigma   [t] -g z, less 1 if uncensored
#   neg_hessian  [mu, mu] h / sigma^2   [t, mu] (h z - g) / sigma   [t, t] (h z - g) z
cdef void tobit(Block* block) noexcept nogil:
    cdef int i
    cdef double t = block.eta[1][0]
    cdef vec inverse_sigma = vexp(splat(-t))
    cdef vec zero = splat(0)
    cdef vec one = splat(1)
    cdef vec y, lower, upper, side, z, g, h
    cdef bits uncensored
    cdef LogCdf cdf
    for i from 0 <= i < block.rows by LANES:
        y = load(block.outcome[OBSERVED] + i)
        lower = load(block.outcome[LOWER_LIMIT] + i)
        upper = load(block.outcome[UPPER_LIMIT] + i)
        # 1 at the lower limit, -1 at the upper one, and 0 between them.
        side = where(less(lower, y), where(less(y, upper), zero, -one), one)
        uncensored = equal(side, zero)
        z = (vmax(lower, vmin(upper, y)) - load(block.eta[0] + i)) * inverse_sigma
        cdf = log_normal_cdf(side * z)
        g = where(uncensored, -z, side * cdf.gradient)
        h = where(uncensored, one, cdf.neg_hessian)
        store(block.term + i, where(uncensored, (LOG_NORMAL_PEAK - t) - 0.5 * z * z, cdf.term))
        store(block.factor + i, where(uncensored, one, cdf.factor))
        store(block.gradient[0] + i, -g * inverse_sigma)
        store(block.gradient[1] + i, -g * z - where(uncensored, one, zero))
        store_tobit_neg_hessian(block, i, inverse_sigma, h, h * z - g, (h * z - g) * z)
        if block.expected:
            store_tobit_expectation(block, i, inverse_sigma)


cdef inline Interval interval_at(Block* block, int i, vec inverse_sigma) noexcept nogil:
    return interval_of(load(block.outcome[<int>LOWER_LIMIT] + i),
                       load(block.outcome[<int>UPPER_LIMIT] + i), load(block.eta[0] + i),
                       inverse_sigma)


# Truncated regression. There are no options.
#   value        log phi(z) - t - log(Phi(high) - Phi(low))
# Jets carry the gradient and neg_hessian.
cdef void truncated(Block* block) noexcept nogil:
    cdef int i
    cdef vec inverse_sigma = vexp(splat(-block.eta[1][0]))
    cdef Jet log_inside, value, log_ratio
    cdef Interval interval
    for i from 0 <= i < block.rows by LANES:
        log_inside = log_between(standardised(block, i, LOWER_LIMIT, inverse_sigma),
                                 standardised(block, i, UPPER_LIMIT, inverse_sigma))
        value = minus(log_density(standardised(block, i, OBSERVED, inverse_sigma)),
                      plus(log_inside, variable(load(block.eta[1] + i), 1)))
        interval = interval_at(block, i, inverse_sigma)
        if any_lane(interval.needs_quadrature):
            log_ratio = log_density_ratio(
                &interval, load(block.outcome[<int>OBSERVED] + i) - interval.anchor)
            value = jet_where(
                interval.needs_quadrature, minus(log_ratio, integrate(&interval).log_mass), value)
        if block.expected:
            # y enters the Hessian only as -2 times the gradient in the row of t, whose mean is 0.
            value.hessian[pair(1, 0)] = value.hessian[pair(1, 0)] + 2 * value.gradient[0]
            value.hessian[pair(1, 1)] = value.hessian[pair(1, 1)] + 2 * value.gradient[1]
        store_jet(block, i, value, 2)


# Predictions, which read the limits but not y. The option chooses the value. With
# P = Phi(high) - Phi(low):
#   UNCENSORED      log P
#   TRUNCATED_MEAN  M = mu + sigma (phi(low) - phi(high)) / P
#   CENSORED_MEAN   P M + (lower limit) Phi(low) + (upper limit) Phi(-high)
# Jets carry the gradient and neg_hessian.
cdef void limited_response(Block* block) noexcept nogil:
    cdef int i, is_upper
    cdef int kind = <int>block.option[0]
    cdef vec inverse_sigma = vexp(splat(-block.eta[1][0]))
    cdef vec limit
    cdef Jet low, high, log_inside, log_scale, value
    cdef Interval interval
    for i from 0 <= i < block.rows by LANES:
        low = standardised(block, i, LOWER_LIMIT, inverse_sigma)
        high = standardised(block, i, UPPER_LIMIT, inverse_sigma)
        log_inside = log_between(low, high)
        value = log_inside
        if kind != UNCENSORED:
            log_scale = minus(variable(load(block.eta[1] + i), 1), log_inside)  # log(sigma / P)
            value = plus(variable(load(block.eta[0] + i), 0),
                         jet_exp(plus(log_density(low), log_scale)))
            value = minus(value, jet_exp(plus(log_density(high), log_scale)))
            interval = interval_at(block, i, inverse_sigma)
            if any_lane(interval.needs_quadrature):
                value = jet_where(
                    interval.needs_quadrature,
                    plus(constant(interval.anchor), integrate(&interval).mean_excess), value)
        if kind == CENSORED_MEAN:
            value = times(jet_exp(log_inside), value)
            for is_upper in range(2):
                limit = load(block.outcome[<int>LOWER_LIMIT + is_upper] + i)
                limit = vmax(splat(-LARGEST_LIMIT), vmin(splat(LARGEST_LIMIT), limit))
                value = weighted_sum(
                    splat(1), value,
                    limit, jet_exp(log_below(scaled(splat(-1), high) if is_upper else low)))
        store_jet(block, i, value, 2)


register("tobit", tobit, predictors=2, outcomes=3)
register("truncated", truncated, predictors=2, outcomes=3)
register("limited_response", limited_response, predictors=2, outcomes=3, options=1)
