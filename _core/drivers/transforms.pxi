# What the driver can make of any loss's results for a block.

cdef void take_expectation(Plan* plan) noexcept nogil:
    """Replace neg_hessian by its expectation: the sum over levels of P gradient gradient'."""
    cdef Block* at_level = &plan.hypothetical
    cdef int level, a, b, i
    cdef double* total
    for level in range(plan.levels):
        plan.set_level(at_level, level)
        plan.evaluate(at_level)
        # The term becomes the level's probability, P.
        for i from 0 <= i < at_level.rows by LANES:
            store(at_level.term + i, vexp(load(at_level.term + i)) * load(at_level.factor + i))
        for a in range(at_level.predictors):
            for b in range(a + 1):
                if coupled(plan, a, b):
                    total = plan.block.neg_hessian[pair(a, b)]
                    for i in range(at_level.rows):
                        total[i] = (total[i] if level else 0) + (
                            at_level.term[i] * at_level.gradient[a][i] * at_level.gradient[b][i])


cdef void evaluate_fractional(Plan* plan) noexcept nogil:
    """Give a share y the value y v(1) + (1 - y) v(0), and likewise its derivatives."""
    cdef Block* block = &plan.block
    cdef Block* at_level = &plan.hypothetical
    cdef int level, i
    cdef vec share, value
    for i from 0 <= i < block.rows by LANES:
        store_rows(block, i, term=splat(0), factor=splat(1), gradient=splat(0),
                   neg_hessian=splat(0))
    for level in range(2):
        set_class_code(at_level, level)
        plan.evaluate(at_level)
        for i from 0 <= i < block.rows by LANES:
            share = (1.0 - level) + (2.0 * level - 1) * load(block.outcome[0] + i)  # 1 - y, then y
            value = load(at_level.term + i) + vlog(load(at_level.factor + i))
            store_rows(
                block, i, term=load(block.term + i) + share * value, factor=splat(1),
                gradient=load(block.gradient[0] + i) + share * load(at_level.gradient[0] + i),
                neg_hessian=(load(block.neg_hessian[0] + i)
                             + share * load(at_level.neg_hessian[0] + i)))


# Replace each value v by f(v), which is exp(v) or log(v).
#   gradient     f' gradient
#   neg_hessian  f' neg_hessian - f'' gradient gradient'
cdef void transform_values(Plan* plan) noexcept nogil:
    cdef Block* block = &plan.block
    cdef int a, b, i
    cdef vec f, df, d2f
    cdef double* entry
    for i from 0 <= i < block.rows by LANES:
        if plan.transform == EXPONENTIAL:
            f = vexp(load(block.term + i)) * load(block.factor + i)
            df = f
            d2f = f
        else:
            f = vlog(load(block.term + i))
            df = 1 / load(block.term + i)
            d2f = -df * df
        store(block.term + i, f)
        store(block.factor + i, splat(1))
        for a in range(block.predictors):
            for b in range(a + 1):
                if coupled(plan, a, b):
                    entry = block.neg_hessian[pair(a, b)] + i
                    store(entry, df * load(entry)
                          - d2f * load(block.gradient[a] + i) * load(block.gradient[b] + i))
        for a in range(block.predictors):
            store(block.gradient[a] + i, df * load(block.gradient[a] + i))
