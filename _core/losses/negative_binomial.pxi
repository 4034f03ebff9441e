# The negative binomial with the variance mu + alpha mu^2 (NB2), in t = log(alpha). No term cancels
# as alpha goes to 0, so a fit can follow the likelihood all the way to the Poisson boundary.

cdef struct FunctionOfT:
    vec value
    vec derivative
    vec second_derivative

cdef enum:
    STIRLING_FROM = 10      # from this argument on, Stirling's series is exact to rounding
    STIRLING_TERMS = 6
    SHORTFALL_LAST_TERM = 10

# Below this u, log(1 + u) / u - 1 cancels, and its series up to u^9 / 10 is exact to rounding.
cdef const double SHORTFALL_SERIES_BELOW = 0.02


cdef inline vec log1p_shortfall(vec u, vec log1p) noexcept nogil:
    """Return log(1 + u) / u - 1, given u and log(1 + u)."""
    cdef vec series = splat(0)
    cdef int n
    for n in range(<int>SHORTFALL_LAST_TERM, 1, -1):
        series = -u * (1.0 / n + series)
    return where(less(u, splat(SHORTFALL_SERIES_BELOW)), series, log1p / u - 1)


cdef inline FunctionOfT stirling_remainder(vec x, double size) noexcept nogil:
    """Return log Gamma(x) less Stirling's formula, where x - size is fixed and size = exp(-t)."""
    # The remainder is the sum of coefficients[n] / x^(2 n + 1).
    cdef double[STIRLING_TERMS] coefficients = [
        1 / 12.0, -1 / 360.0, 1 / 1260.0, -1 / 1680.0, 1 / 1188.0, -691 / 360360.0]
    cdef vec inverse = 1 / x
    cdef vec power = inverse
    cdef vec ratio = size * inverse
    cdef vec value = splat(0)
    cdef vec first = splat(0)       # -x times the derivative in x
    cdef vec second = splat(0)      # x^2 times the second derivative in x
    cdef int n
    for n in range(<int>STIRLING_TERMS):
        value = value + coefficients[n] * power
        first = first + (coefficients[n] * (2 * n + 1)) * power
        second = second + (coefficients[n] * (2 * n + 1) * (2 * n + 2)) * power
        power = power * inverse * inverse
    return FunctionOfT(value=value, derivative=ratio * first,
                       second_derivative=ratio * (ratio * second - first))


cdef inline FunctionOfT log_rising(vec y, double size, bits is_large) noexcept nogil:
    """Return G = log Gamma(y + size) - log Gamma(size) - y log(size), where size = exp(-t).

    A small size is first shifted into the range of Stirling's series, and then brought back by
    Gamma(x + 1) = x Gamma(x). For a count that `is_large` beside the size, the derivative is
    about y, so y is left out of it.
    """
    cdef int j
    cdef int shift = STIRLING_FROM if size < STIRLING_FROM else 0
    cdef double shifted = size + shift
    cdef double ratio = size / shifted
    cdef vec u = y / splat(shifted)
    cdef vec log1p = vlog1p(u)
    cdef vec share = u / (1 + u)
    cdef vec shortfall = log1p_shortfall(u, log1p)
    cdef FunctionOfT top = stirling_remainder(y + shifted, shifted)
    cdef FunctionOfT bottom = stirling_remainder(splat(shifted), shifted)
    # The derivatives of G at the shifted size, in minus the logarithm of that size.
    cdef vec remainder = top.derivative - bottom.derivative - 0.5 * share
    cdef vec first = remainder - y * shortfall
    cdef vec first_less_y = remainder - shifted * log1p
    cdef vec second = (
        where(is_large, shifted * (log1p - share), y * (share + shortfall)) - 0.5 * share / (1 + u)
        + (top.second_derivative - bottom.second_derivative))
    cdef FunctionOfT result = FunctionOfT(
        value=(y - 0.5) * log1p + y * shortfall + (top.value - bottom.value) - y * log(ratio),
        derivative=where(is_large, ratio * first_less_y, ratio * first + y * (1 - ratio)),
        second_derivative=ratio * (ratio * second - (1 - ratio) * first_less_y),
    )
    cdef vec product = splat(1)
    cdef vec with_y
    cdef double without_y
    for j in range(shift):
        without_y = size / (size + j)
        with_y = splat(size) / (y + (size + j))
        product = product * with_y / splat(without_y)
        result.derivative = result.derivative + (with_y - without_y)
        result.second_derivative = result.second_derivative + (
            without_y * (1 - without_y) - with_y * (1 - with_y))
    if shift:
        result.value = result.value + vlog(product)
    # G is 0 at the counts 0 and 1, where its rounding error would swamp the terms of a tiny mean.
    cdef vec kept = where(equal(y * y, y), splat(0), splat(1))
    return FunctionOfT(value=kept * result.value, derivative=kept * result.derivative,
                       second_derivative=kept * result.second_derivative)


# The predictors are eta = log(mu) and t, which must be the same in all rows. The outcome y is a
# count, and there are no options. With u = alpha mu, S = log(1 + u) / alpha - mu, and the G of
# `log_rising` at size = 1 / alpha:
#   value        G + y eta - (y + 1 / alpha) log(1 + u), which leaves out -log(y!)
#   gradient     [eta]       (y - mu) / (1 + u)
#                [t]         G' + S - (y - mu) u / (1 + u)
#   neg_hessian  [eta, eta]  mu (1 + alpha y) / (1 + u)^2; if expected, mu / (1 + u)
#                [t, eta]    (y - mu) u / (1 + u)^2; if expected, 0
#                [t, t]      S - G'' + (y + mu u) u / (1 + u)^2, even if expected, as in R's glm.nb
# For u > 1, S and its partner are both about mu in size, and cancel. With L = log(1 + u) / alpha:
#   S + mu u / (1 + u)          =  L - mu / (1 + u)
#   S + mu u^2 / (1 + u)^2      =  L - mu (1 + 2 u) / (1 + u)^2
cdef void negative_binomial(Block* block) noexcept nogil:
    cdef int i
    cdef double alpha = lane(vexp(splat(block.eta[1][0])), 0)
    cdef vec y, eta, mean, u, log1p, damping, share, shortfall, first, second
    cdef bits is_large
    cdef FunctionOfT rising
    for i from 0 <= i < block.rows by LANES:
        y = load(block.outcome[0] + i)
        eta = load(block.eta[0] + i)
        mean = vexp(eta)
        u = alpha * mean
        log1p = vlog1p(u)
        damping = 1 / (1 + u)
        shortfall = mean * log1p_shortfall(u, log1p)    # S
        is_large = less(splat(1 / alpha + STIRLING_FROM), y)
        rising = log_rising(y, 1 / alpha, is_large)     # G
        store_rows(block, i, term=rising.value + y * eta - (y + 1 / alpha) * log1p,
                   factor=splat(1), gradient=(y - mean) * damping,
                   neg_hessian=mean * damping * (
                       splat(1) if block.expected else (1 + alpha * y) * damping))
        share = u * damping
        first = where(less(u, splat(1)), shortfall + mean * share,
                      log1p / splat(alpha) - mean * damping)
        second = where(less(u, splat(1)), shortfall + mean * share * share,
                       log1p / splat(alpha) - mean * damping * (1 + share))
        store(block.gradient[1] + i,
              rising.derivative + first + y * where(is_large, damping, -share))
        store(block.neg_hessian[pair(1, 0)] + i,
              splat(0) if block.expected else (y - mean) * share * damping)
        store(block.neg_hessian[pair(1, 1)] + i,
              second - rising.second_derivative + y * share * damping)


register("negative_binomial", negative_binomial, predictors=2)
