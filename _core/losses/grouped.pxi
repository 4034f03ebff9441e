# Minus half of Pearson's and of Berkson's chi-square, for one trial of a group with some share.

cdef void pearson_logit(Block* b) noexcept nogil:
    cdef int i
    cdef vec share, odds, up, down
    for i from 0 <= i < b.rows by LANES:
        share = load(b.outcome[0] + i)
        odds = vexp(vmax(splat(-300), vmin(splat(300), load(b.index[0] + i))))
        up = 0.5 * share * share / odds
        down = 0.5 * (1 - share) * (1 - share) * odds
        put(b, i, share * (1 - share) - up - down, splat(1), up - down,
            odds / ((1 + odds) * (1 + odds)) if b.expected else up + down)


cdef void berkson(Block* b) noexcept nogil:
    """The second outcome is the trials. The option is added to both counts if either is zero."""
    cdef int i
    cdef vec share, trials, added, weight, gap
    for i from 0 <= i < b.rows by LANES:
        share = load(b.outcome[0] + i)
        trials = load(b.outcome[1] + i)
        added = where(equal(share * (1 - share), splat(0)), splat(b.option[0]), splat(0))
        share = (share * trials + added) / (trials + 2 * added)
        weight = share * (1 - share)
        gap = vlog(share / (1 - share)) - load(b.index[0] + i)
        gap = where(equal(weight, splat(0)), weight, gap)
        put(b, i, -0.5 * weight * gap * gap, splat(1), weight * gap, weight)


register("pearson_logit", pearson_logit)
register("berkson", berkson, indices=1, outcomes=2, options=1)
