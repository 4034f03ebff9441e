# The linear index as a prediction.

cdef void identity(Block* b) noexcept nogil:
    cdef int i
    for i from 0 <= i < b.rows by LANES:
        put(b, i, load(b.index[0] + i), splat(1), splat(1), splat(0))


register("identity", identity, indices=1, outcomes=0)
