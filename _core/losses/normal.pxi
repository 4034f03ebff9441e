# Logarithms of normal probabilities.

cdef double NORMAL_PEAK = 0.3989422804014327    # 1 / sqrt(2 pi)

cdef struct LogCdf:         # log F(z) = term + log(factor), its slope, and minus its curvature
    vec term
    vec factor
    vec slope
    vec curve


cdef inline LogCdf log_normal_cdf(vec z) noexcept nogil:
    cdef bits left = less(z, splat(0))
    cdef vec exponent = -0.5 * z * z
    cdef vec bell = exp_minus_abs(exponent)
    cdef vec tail = scaled_normal_tail(vabs(z))
    cdef vec factor = where(left, tail, 1 - tail * bell)
    cdef vec slope = NORMAL_PEAK * where(left, splat(1), bell) / factor
    # Far to the left slope + z cancels, and the series 1 - 1/z^2 takes over.
    cdef vec curve = where(less(z, splat(-1e3)), 1 - 1 / (z * z), slope * (slope + z))
    return LogCdf(where(left, exponent, splat(0)), factor, slope, curve)


cdef double FAR = 1e10      # stands for an infinite limit, whose terms then vanish

cdef struct Interval:       # log(F(high) - F(low)) = term + log(factor), with its derivatives
    vec term
    vec factor
    vec low_slope
    vec high_slope
    vec low_curve           # curves are minus second derivatives
    vec high_curve
    vec across


cdef inline Interval normal_interval(vec low, vec high) noexcept nogil:
    """Work in the lower tail, by symmetry. Limits in the wrong order have the chance 0."""
    cdef bits flip = less(splat(0), low + high)
    cdef vec far = where(flip, -high, low)
    cdef LogCdf inner = log_normal_cdf(where(flip, -low, high)), outer = log_normal_cdf(far)
    cdef vec ratio = vexp(outer.term - inner.term) * outer.factor / inner.factor
    cdef vec boost = 1 / (1 - ratio)
    cdef vec near_slope = inner.slope * boost, far_slope = outer.slope * ratio * boost
    cdef vec near_curve = inner.curve * boost + near_slope * near_slope * ratio
    cdef vec far_curve = far_slope * (far_slope - far)
    return Interval(inner.term, inner.factor * vmax(splat(0), 1 - ratio),
                    -where(flip, near_slope, far_slope), where(flip, far_slope, near_slope),
                    where(flip, near_curve, far_curve), where(flip, far_curve, near_curve),
                    -near_slope * far_slope)
