# Linear exponential families, with one predictor and a dispersion of 1. The losses have one
# outcome y. Terms of the log-likelihood in y alone are left to Python.

# Above exp(-300) the square of a mean, and so a variance, does not underflow.
cdef const double MIN_LOG_MEAN = -300

cdef struct Mean:
    vec value               # mu
    vec log
    vec derivative          # mu', in eta
    vec second_derivative   # mu''


cdef inline Mean inverse_link(vec eta, double power) noexcept nogil:
    """Invert eta = mu^power, where the power 0 stands for eta = log(mu)."""
    cdef vec mean, derivative
    if power == 0:
        mean = vexp(vmax(splat(MIN_LOG_MEAN), eta))
        return Mean(value=mean, log=eta, derivative=mean, second_derivative=mean)
    if power == 1:
        return Mean(value=eta, log=vlog(eta), derivative=splat(1), second_derivative=splat(0))
    mean = 1 / eta if power == -1 else vexp(vlog(eta) / splat(power))
    derivative = mean / (power * eta)
    return Mean(value=mean, log=vlog(mean), derivative=derivative,
                second_derivative=derivative * (1 / power - 1) / eta)


# The mean as a prediction. It has no outcomes, and its option is the link's power.
#                power 0          any other
#   value        mu = exp(eta)    mu = eta^(1 / power)
#   gradient     mu               mu' = mu / (power eta)
#   neg_hessian  -mu              -mu'' = mu' (1 - 1 / power) / eta
cdef void predicted_mean(Block* block) noexcept nogil:
    cdef int i
    cdef Mean mean
    for i from 0 <= i < block.rows by LANES:
        mean = inverse_link(load(block.eta[0] + i), block.option[0])
        store_rows(block, i, term=mean.value, factor=splat(1), gradient=mean.derivative,
                   neg_hessian=-mean.second_derivative)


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


# A power link with the variance V = a + b mu + c mu^2. The options are the power, a, b and c.
#   value        (1, 0, 0)  -(y - mu)^2 / 2                         Gaussian
#                (0, 0, 1)  -y / mu - log(mu)                       gamma
#                (0, 1, 0)  y log(mu) - mu                          Poisson
#                (0, 1, c)  y log(mu) - (y + 1 / c) log(1 + c mu)   negative binomial, or
#                                                                   binomial at c = -1
#   gradient     (y - mu) mu' / V
#   neg_hessian  mu'^2 / V + (y - mu) ((mu' / V)^2 (b + 2 c mu) - mu'' / V); if expected, mu'^2 / V
# A mean outside its range gives NaN, from which the line search steps back.
cdef void glm(Block* block) noexcept nogil:
    cdef double a = block.option[1]
    cdef double b = block.option[2]
    cdef double c = block.option[3]
    cdef int i
    cdef Mean mean
    cdef vec y, residual, precision, multiplier, term, neg_hessian
    for i from 0 <= i < block.rows by LANES:
        mean = inverse_link(load(block.eta[0] + i), block.option[0])
        y = load(block.outcome[0] + i)
        residual = y - mean.value
        if a != 0:
            term = -0.5 * residual * residual
        elif b == 0:
            term = -y / mean.value - mean.log
        elif c == 0:
            term = y * mean.log - mean.value
        else:
            term = y * mean.log - (y + 1 / c) * vlog1p(c * mean.value)
        precision = 1 / (a + mean.value * (b + c * mean.value))
        multiplier = mean.derivative * precision
        neg_hessian = multiplier * mean.derivative
        if not block.expected:
            neg_hessian = neg_hessian + residual * (
                multiplier * multiplier * (b + 2 * c * mean.value)
                - mean.second_derivative * precision)
        store_rows(block, i, term=term, factor=splat(1), gradient=residual * multiplier,
                   neg_hessian=neg_hessian)


register("mean", predicted_mean, predictors=1, outcomes=0, options=1)
register("gaussian", gaussian)
register("poisson", poisson)
register("glm", glm, predictors=1, outcomes=1, options=4)
