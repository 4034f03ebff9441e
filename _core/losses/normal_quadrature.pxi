# Integrals of a normal density between two limits, by quadrature. The closed forms of their
# derivatives cancel if the limits lie far in one tail, or close together. The predictors are the
# mean mu and t = log(sigma).

# The closed forms keep ten digits up to this distance from the mean, and down to this width. Both
# are in standard deviations.
cdef const double FAR_TAIL = 4
cdef const double NARROW_WIDTH = 0.25
# The integral stops where the log density has fallen by this much; the rest is rounding error.
cdef const double LOG_DENSITY_DROP = 45

# The positive half of the 24-point Gauss-Legendre rule on [-1, 1], which serves for such a fall.
cdef enum:
    NODE_PAIRS = 12
cdef double[NODE_PAIRS] NODES = [
    0.06405689286260563, 0.1911188674736163, 0.3150426796961634, 0.4337935076260451,
    0.5454214713888396, 0.6480936519369755, 0.7401241915785544, 0.820001985973903,
    0.8864155270044011, 0.9382745520027328, 0.9747285559713095, 0.9951872199970213]
cdef double[NODE_PAIRS] NODE_WEIGHTS = [
    0.12793819534675202, 0.12583745634682825, 0.1216704729278033, 0.11550566805372552,
    0.10744427011596556, 0.09761865210411393, 0.0861901615319532, 0.07334648141108016,
    0.05929858491543636, 0.04427743881741941, 0.02853138862893356, 0.01234122979998869]

cdef struct Interval:
    vec mu
    vec inverse_sigma
    vec anchor              # the limit that is nearer to the mean
    vec length              # from there to the end of the integral; negative from an upper limit
    bits needs_quadrature

cdef struct Integrals:      # over x, of r = the density at x over that at the anchor
    Jet log_mass            # the logarithm of the integral of r
    Jet mean_excess         # the mean of x - anchor


cdef inline Interval interval_of(vec lower, vec upper, vec mu, vec inverse_sigma) noexcept nogil:
    cdef bits from_lower = less(mu - upper, lower - mu)
    cdef vec distance = where(from_lower, lower - mu, mu - upper) * inverse_sigma
    cdef vec width = (upper - lower) * inverse_sigma
    # The positive root of u (distance + u / 2) = LOG_DENSITY_DROP.
    cdef vec reach = splat(2 * LOG_DENSITY_DROP) / (
        distance + vsqrt(distance * distance + 2 * LOG_DENSITY_DROP))
    cdef vec length = vmin(reach, width) / inverse_sigma
    return Interval(
        mu=mu, inverse_sigma=inverse_sigma, anchor=where(from_lower, lower, upper),
        length=where(from_lower, length, -length),
        needs_quadrature=less(splat(FAR_TAIL), distance) | less(width, splat(NARROW_WIDTH)))


cdef inline Jet log_density_ratio(const Interval* interval, vec excess) noexcept nogil:
    """Return log r at x = anchor + excess: -excess (anchor - mu + excess / 2) / sigma^2."""
    cdef vec slope = excess * interval.inverse_sigma * interval.inverse_sigma
    cdef Jet ratio = constant(-slope * (interval.anchor - interval.mu + 0.5 * excess))
    ratio.gradient[0] = slope
    ratio.gradient[1] = -2 * ratio.value
    ratio.hessian[pair(1, 0)] = -2 * slope
    ratio.hessian[pair(1, 1)] = 4 * ratio.value
    return ratio


cdef Integrals integrate(const Interval* interval) noexcept nogil:
    cdef Jet mass = constant(splat(0))
    cdef Jet moment = mass
    cdef Jet density
    cdef vec share          # of the length
    cdef int node, side
    for node in range(<int>NODE_PAIRS):
        for side in range(-1, 2, 2):
            share = splat((1 + side * NODES[node]) / 2)
            density = scaled(splat(NODE_WEIGHTS[node] / 2),
                             jet_exp(log_density_ratio(interval, share * interval.length)))
            mass = plus(mass, density)
            moment = weighted_sum(splat(1), moment, share, density)
    cdef Integrals integrals
    integrals.log_mass = jet_log(scaled(vabs(interval.length), mass))
    integrals.mean_excess = scaled(interval.length, jet_exp(minus(jet_log(moment), jet_log(mass))))
    return integrals
