# Logarithms of normal probabilities, which several losses share. phi is the standard normal
# density and Phi its distribution function.

cdef const double NORMAL_PEAK = 0.3989422804014327          # phi(0) = 1 / sqrt(2 pi)
cdef const double LOG_NORMAL_PEAK = -0.9189385332046727

# Stands for an infinite limit. Its terms vanish, where an infinity would make them NaN.
cdef const double FAR_LIMIT = 1e10

# Below this z, m + z cancels, and 1 - 1 / z^2 is the more accurate form of m (m + z).
cdef const double NORMAL_SERIES_BELOW = -1e3

cdef struct LogCdf:         # log F(z) = term + log(factor), and its derivatives in z
    vec term
    vec factor
    vec gradient
    vec neg_hessian

# For P = F(high) - F(low) and the density f, log P = term + log(factor) and its derivatives.
cdef struct LogInterval:
    vec term
    vec factor
    vec gradient_low        # -f(low) / P
    vec gradient_high       # f(high) / P
    vec neg_hessian_low     # gradient_low^2 + f'(low) / P
    vec neg_hessian_high    # gradient_high^2 - f'(high) / P
    vec neg_hessian_cross   # gradient_low gradient_high


#   value        log Phi(z)
#   gradient     m = phi(z) / Phi(z)
#   neg_hessian  m (m + z)
cdef inline LogCdf log_normal_cdf(vec z) noexcept nogil:
    cdef bits negative = less(z, splat(0))
    cdef vec exponent = -0.5 * z * z
    cdef vec exponential = exp_minus_abs(exponent)
    cdef vec tail = scaled_normal_tail(vabs(z))
    # For a negative z the exponent stays in `term`, so that nothing underflows.
    cdef vec factor = where(negative, tail, 1 - tail * exponential)
    cdef vec gradient = NORMAL_PEAK * where(negative, splat(1), exponential) / factor
    cdef vec neg_hessian = where(less(z, splat(NORMAL_SERIES_BELOW)), 1 - 1 / (z * z),
                                 gradient * (gradient + z))
    return LogCdf(term=where(negative, exponent, splat(0)), factor=factor, gradient=gradient,
                  neg_hessian=neg_hessian)


cdef inline LogInterval log_normal_interval(vec low, vec high) noexcept nogil:
    """Return log(Phi(high) - Phi(low)). Limits in the wrong order have the probability 0.

    An interval that lies mostly above 0 is mirrored, so that the difference is one of lower tails:
    P = Phi(near) (1 - ratio), where ratio = Phi(far) / Phi(near).
    """
    cdef bits mirrored = less(splat(0), low + high)
    cdef vec far_limit = where(mirrored, -high, low)
    cdef LogCdf near = log_normal_cdf(where(mirrored, -low, high))
    cdef LogCdf far = log_normal_cdf(far_limit)
    cdef vec ratio = vexp(far.term - near.term) * far.factor / near.factor
    cdef vec inflation = 1 / (1 - ratio)
    cdef vec near_density = near.gradient * inflation           # phi(near) / P
    cdef vec far_density = far.gradient * ratio * inflation     # phi(far) / P
    cdef vec near_neg_hessian = near.neg_hessian * inflation + near_density * near_density * ratio
    cdef vec far_neg_hessian = far_density * (far_density - far_limit)
    return LogInterval(
        term=near.term,
        factor=near.factor * vmax(splat(0), 1 - ratio),
        gradient_low=-where(mirrored, near_density, far_density),
        gradient_high=where(mirrored, far_density, near_density),
        neg_hessian_low=where(mirrored, near_neg_hessian, far_neg_hessian),
        neg_hessian_high=where(mirrored, far_neg_hessian, near_neg_hessian),
        neg_hessian_cross=-near_density * far_density,
    )
