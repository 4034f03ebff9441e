# Minimum chi-square criteria for grouped binary data. A value is minus half the chi-square for one
# trial of a group; the kernel's weights multiply it by the number of trials.

# Within this bound on |eta| the square of the odds is finite.
cdef const double MAX_LOG_ODDS = 300


# Pearson's chi-square. The outcome y is the group's share, and there are no options. With
# p = 1 / (1 + exp(-eta)), A = y^2 exp(-eta) / 2 and B = (1 - y)^2 exp(eta) / 2:
#   value        -(y - p)^2 / (2 p (1 - p)) = y (1 - y) - A - B
#   gradient     A - B
#   neg_hessian  A + B; if expected, p (1 - p), which is A + B at y = p
cdef void pearson_logit(Block* block) noexcept nogil:
    cdef int i
    cdef vec share, odds, successes, failures
    for i from 0 <= i < block.rows by LANES:
        share = load(block.outcome[0] + i)
        odds = vexp(vmax(splat(-MAX_LOG_ODDS), vmin(splat(MAX_LOG_ODDS), load(block.eta[0] + i))))
        successes = 0.5 * share * share / odds              # A
        failures = 0.5 * (1 - share) * (1 - share) * odds   # B
        store_rows(block, i, term=share * (1 - share) - successes - failures, factor=splat(1),
                   gradient=successes - failures,
                   neg_hessian=(odds / ((1 + odds) * (1 + odds)) if block.expected
                                else successes + failures))


# Berkson's logit chi-square. The outcomes are the group's share and its number of trials n. If the
# count of successes or of failures is zero, the first option is added to both, which gives the
# share s, and the second to n, which gives m. With w = s (1 - s) m / n and
# r = log(s / (1 - s)) - eta:
#   value        -w r^2 / 2
#   gradient     w r
#   neg_hessian  w
# A group whose s is still 0 or 1 contributes nothing.
cdef void berkson(Block* block) noexcept nogil:
    cdef int i
    cdef vec share, trials, is_extreme, added, weight, residual
    for i from 0 <= i < block.rows by LANES:
        share = load(block.outcome[0] + i)
        trials = load(block.outcome[1] + i)
        is_extreme = where(equal(share * (1 - share), splat(0)), splat(1), splat(0))
        added = is_extreme * block.option[0]
        share = (share * trials + added) / (trials + 2 * added)
        weight = share * (1 - share) * (1 + is_extreme * block.option[1] / trials)
        residual = vlog(share / (1 - share)) - load(block.eta[0] + i)
        residual = where(equal(weight, splat(0)), weight, residual)
        store_rows(block, i, term=-0.5 * weight * residual * residual, factor=splat(1),
                   gradient=weight * residual, neg_hessian=weight)


register("pearson_logit", pearson_logit)
register("berkson", berkson, predictors=1, outcomes=2, options=2)
