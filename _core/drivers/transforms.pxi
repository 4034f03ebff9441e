# What the driver can make of a family's results.

cdef void average_over_outcomes(Pass* w) noexcept nogil:
    """Replace the curvature by its expectation, the mean of slope slope'."""
    cdef Block* b = &w.spare
    cdef int level, a, c, i
    cdef double* to
    for level in range(w.levels):
        w.set_level(b, level)
        w.evaluate(b)
        for i from 0 <= i < b.rows by LANES:
            store(b.term + i, vexp(load(b.term + i)) * load(b.factor + i))
        for a in range(b.predictors):
            for c in range(a + 1):
                if coupled(w, a, c):
                    to = w.block.neg_hessian[pair(a, c)]
                    for i in range(b.rows):
                        to[i] = (to[i] if level else 0) + b.term[i] * b.gradient[a][i] * b.gradient[c][i]


cdef void blend_binary_outcomes(Pass* w) noexcept nogil:
    """Give a share y the value y log F + (1 - y) log(1 - F)."""
    cdef Block* b = &w.block
    cdef Block* one = &w.spare
    cdef int level, i
    cdef vec share, value
    for i from 0 <= i < b.rows by LANES:
        store_rows(b, i, splat(0), splat(1), splat(0), splat(0))
    for level in range(2):
        fill(one.outcome[0], 0, b.rows, level)
        w.evaluate(one)
        for i from 0 <= i < b.rows by LANES:
            share = (1.0 - level) + (2.0 * level - 1) * load(b.outcome[0] + i)
            value = load(one.term + i) + vlog(load(one.factor + i))
            store_rows(b, i, load(b.term + i) + share * value, splat(1),
                load(b.gradient[0] + i) + share * load(one.gradient[0] + i),
                load(b.neg_hessian[0] + i) + share * load(one.neg_hessian[0] + i))


cdef void transform_values(Pass* w) noexcept nogil:
    """Replace each value v by exp(v) or log(v), with the chain rule for its derivatives."""
    cdef Block* b = &w.block
    cdef int a, c, i
    cdef vec value, first, second
    cdef double* curve
    for i from 0 <= i < b.rows by LANES:
        if w.transform == EXPONENTIAL:
            value = vexp(load(b.term + i)) * load(b.factor + i)
            first = value
            second = value
        else:
            value = vlog(load(b.term + i))
            first = 1 / load(b.term + i)
            second = -first * first
        store(b.term + i, value)
        store(b.factor + i, splat(1))
        for a in range(b.predictors):
            for c in range(a + 1):
                if coupled(w, a, c):
                    curve = b.neg_hessian[pair(a, c)] + i
                    store(curve, first * load(curve)
                          - second * load(b.gradient[a] + i) * load(b.gradient[c] + i))
        for a in range(b.predictors):
            store(b.gradient[a] + i, first * load(b.gradient[a] + i))
