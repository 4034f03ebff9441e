# Linear exponential families, with one predictor and a dispersion of 1. The losses have one
# outcome y. Terms of the log-likelihood in y alone are left to Python.

# Above exp(-300) the square of a mean, and so a variance, does not underflow.
cdef const double MIN_LOG_MEAN = -300

cdef struct Mean:
    vec value               # mu
    vec log
    vec derivative          # mu', in eta
    vec relative_derivative  # mu' / mu


cdef inline Mean inverse_link(vec eta, double power) noexcept nogil:
    """Invert eta = mu^power, where the power 0 stands for eta = log(mu)."""
    cdef vec mean
    if power == 0:
        mean = vexp(vmax(splat(MIN_LOG_MEAN), eta))
        return Mean(value=mean, log=eta, derivative=mean, relative_derivative=splat(1))
    cdef vec relative = 1 / (power * eta)
    if power == 1:
        return Mean(value=eta, log=vlog(eta), derivative=splat(1), relative_derivative=relative)
    mean = 1 / eta if power == -1 else vexp(vlog(eta) / splat(power))
    return Mean(value=mean, log=vlog(mean), derivative=mean * relative,
                relative_derivative=relative)


# The mean as a prediction. It has no outcomes, and its option is the link's power.
#                power 0          any other
#   value        mu = exp(eta)    mu = eta^(1 / power)
#   gradient     mu               mu' = mu / (power eta)
#   neg_hessian  -mu              -mu'' = (power - 1) mu'^2 / mu
cdef void predicted_mean(Block* block) noexcept nogil:
    cdef int i
    cdef double power = block.option[0]
    cdef Mean mean
    cdef vec neg_hessian = splat(0)     # for the identity, even where the mean is 0
    for i from 0 <= i < block.rows by LANES:
        mean = inverse_link(load(block.eta[0] + i), power)
        if power != 1:
            neg_hessian = (power - 1) * mean.derivative * mean.relative_derivative
        store_rows(block, i, term=mean.value, factor=splat(1), gradient=mean.derivative,
                   neg_hessian=neg_hessian)


# Least squares. There are no options.
#   value        -(y - eta)^2 / 2
#   gradient     y - eta
#   neg_hessian  1
cdef void gaussian(Block* block) noexcept nogil:
    cdef int i
    cdef vec residual
    for i from 0 <= i < block.rows by LANES:
        residual = load(block.outcome[0] + i) - load(block.eta[0] + i)
        store_rows(block, i, term=-0.5 * residual * residual, factor=splat(1), gradient=residual,
                   neg_hessian=splat(1))


# Poisson with the mean mu = exp(eta). There are no options.
#   value        y eta - mu
#   gradient     y - mu
#   neg_hessian  mu
cdef void poisson(Block* block) noexcept nogil:
    cdef int i
    cdef vec y, mean
    for i from 0 <= i < block.rows by LANES:
        y = load(block.outcome[0] + i)
        mean = vexp(load(block.eta[0] + i))
        store_rows(block, i, term=y * load(block.eta[0] + i) - mean, factor=splat(1),
                   gradient=y - mean, neg_hessian=mean)


# A power link with the variance V = mu^k (1 + c mu). The options are the power p, k and c. Only
# k = 1 takes a c other than 0. With d = mu' / mu, the derivative of log(mu):
#   value        k = 0  -(y - mu)^2 / 2                         Gaussian
#                k = 1  y log(mu) - mu                          Poisson, at c = 0
#                       y log(mu) - (y + 1 / c) log(1 + c mu)   negative binomial; binomial at -1
#                k = 2  -y / mu - log(mu)                       gamma
#                k = 3  1 / mu - y / (2 mu^2)                   inverse Gaussian
#   gradient     (y - mu) mu' / V
#   neg_hessian  (d mu' / V) ((k + p - 1) y + (2 - k - p) mu + c mu ((1 + p) y - p mu)) / (1 + c mu)
#                if expected, mu'^2 / V
# The terms in y and in mu are collected first, as they would otherwise cancel at extreme means.
# A mean outside its range gives NaN, from which the line search steps back.
cdef void glm(Block* block) noexcept nogil:
    cdef double p = block.option[0]
    cdef double k = block.option[1]
    cdef double c = block.option[2]
    cdef int i
    cdef Mean mean
    cdef double log_c = log(fabs(c))
    cdef vec y, mu, log1p, log_ratio, term, damping, multiplier, neg_hessian
    for i from 0 <= i < block.rows by LANES:
        mean = inverse_link(load(block.eta[0] + i), p)
        y = load(block.outcome[0] + i)
        mu = mean.value
        damping = splat(1)                          # 1 / (1 + c mu)
        multiplier = mean.relative_derivative       # becomes mu' / V
        if k == 0:
            term = -0.5 * (y - mu) * (y - mu)
            multiplier = mean.derivative
        elif k == 2:
            term = -y / mu - mean.log
            multiplier = multiplier / mu
        elif k == 3:
            term = (1 - 0.5 * y / mu) / mu
            multiplier = multiplier / mu / mu
        elif c == 0:
            term = y * mean.log - mu
        else:
            log1p = vlog1p(c * mu)
            # This is log(mu) - log(1 + c mu), whose two parts cancel for a large mean.
            log_ratio = mean.log - log1p
            if c > 0:
                log_ratio = where(less(splat(1), c * mu), -log_c - vlog1p(1 / (c * mu)), log_ratio)
            term = y * log_ratio - log1p * (1 / c)
            damping = 1 / (1 + c * mu)
            multiplier = multiplier * damping
        if block.expected:
            neg_hessian = multiplier * mean.derivative
        else:
            neg_hessian = multiplier * mean.relative_derivative * (
                damping * ((k + p - 1) * y + (2 - k - p) * mu)
                + damping * c * mu * ((1 + p) * y - p * mu))
        store_rows(block, i, term=term, factor=splat(1), gradient=(y - mu) * multiplier,
                   neg_hessian=neg_hessian)


register("mean", predicted_mean, predictors=1, outcomes=0, options=1)
register("gaussian", gaussian)
register("poisson", poisson)
register("glm", glm, predictors=1, outcomes=1, options=3)
