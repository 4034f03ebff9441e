# The linear predictor as a prediction. It has no outcomes and no options.
#   value        eta
#   gradient     1
#   neg_hessian  0
cdef void identity(Block* block) noexcept nogil:
    cdef int i
    for i from 0 <= i < block.rows by LANES:
        store_rows(block, i, term=load(block.eta[0] + i), factor=splat(1), gradient=splat(1),
                   neg_hessian=splat(0))


register("identity", identity, predictors=1, outcomes=0)
