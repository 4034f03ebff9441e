# The block driver: packs rows, forms the indices, calls the family and sums over X.

cdef void evaluate_block(Pass* w, const double* theta, Py_ssize_t start, int rows,
                         Prefetcher* ahead) noexcept nogil:
    cdef Block* b = &w.block
    cdef double* extra = w.packed[w.basis.width + 2]
    cdef int a, i
    b.rows = w.spare.rows = padded(rows)
    start_prefetch(&w.ahead, start + BLOCK * w.every)
    pack(&w.view, &w.basis, start, rows, w.packed, ahead)
    for a in range(w.outcome_count):
        pack_column(&w.view, w.outcomes[a], start, rows, 0, 1, b.outcome[a])
    if w.trials >= 0:
        pack_column(&w.view, w.trials, start, rows, 0, 1, extra)
        for i in range(b.rows):
            b.outcome[0][i] /= extra[i] if extra[i] else 1
    for a in range(b.predictors):
        combine(w.columns + w.starts[a], theta + w.starts[a], w.starts[a + 1] - w.starts[a],
                b.rows, b.eta[a], ahead)
        if w.offsets[a] >= 0:
            pack_column(&w.view, w.offsets[a], start, rows, 0, 1, extra)
            for i in range(b.rows):
                b.eta[a][i] += extra[i]
    if w.exposure >= 0:
        pack_column(&w.view, w.exposure, start, rows, 0, 1, extra)
        for i from 0 <= i < b.rows by LANES:
            store(b.eta[0] + i, load(b.eta[0] + i) + vlog(load(extra + i)))
    if w.transform == FRACTIONAL:
        blend_binary_outcomes(w)
    else:
        w.evaluate(b)
    if w.transform == EXPONENTIAL or w.transform == LOGARITHM:
        transform_values(w)
    if w.expected and w.levels:
        average_over_outcomes(w)


cdef inline void take_logarithms(Block* b) noexcept nogil:
    cdef int i
    for i from 0 <= i < b.rows by LANES:
        store(b.term + i, load(b.term + i) + vlog(load(b.factor + i)))
        store(b.factor + i, splat(1))


cdef inline void weigh(double* column, const double* weight, int rows, int stop) noexcept nogil:
    """Multiply by the weights. A zero weight silences even an overflow; padding counts as one."""
    cdef int i
    cdef vec w
    if weight == NULL:
        fill(column, rows, stop, 0)
        return
    for i from 0 <= i < stop by LANES:
        w = load(weight + i)
        store(column + i, where(equal(w, splat(0)), w, w * load(column + i)))


cdef void weigh_block(Pass* w, Py_ssize_t start, int rows, bint curved) noexcept nogil:
    cdef Block* b = &w.block
    cdef double* weight = NULL
    cdef int a, c
    if w.weight_count:
        weight = w.packed[w.basis.width + 1]
        pack_weight(&w.view, w.weights, w.weight_count, start, rows, weight)
        take_logarithms(b)
    fill(b.factor, rows, b.rows, 1)
    weigh(b.term, weight, rows, b.rows)
    for a in range(b.predictors):
        weigh(b.gradient[a], weight, rows, b.rows)
        for c in range(a + 1 if curved else 0):
            if coupled(w, a, c):
                weigh(b.neg_hessian[pair(a, c)], weight, rows, b.rows)


cdef double block_value(Block* b) noexcept nogil:
    cdef vec total = splat(0), partial = splat(1)
    cdef double product = 1
    cdef int i
    for i from 0 <= i < b.rows by 2 * LANES:
        total = total + (load(b.term + i) + load(b.term + i + LANES))
        partial = partial * (load(b.factor + i) * load(b.factor + i + LANES))
    for i in range(LANES):
        product *= lane(partial, i)
    if 1e-300 < product < 1e300:
        return lane_sum(total) + log(product)
    for i from 0 <= i < b.rows by LANES:
        total = total + vlog(load(b.factor + i))
    return lane_sum(total)


cdef int sum_rows(void* context, const double* theta, bint curved, double* sums) noexcept nogil:
    """The fused pass: value, gradient and curvature, as Newton's method wants them."""
    cdef Pass* w = <Pass*>context
    cdef Block* b = &w.block
    cdef Py_ssize_t start, p = w.p
    cdef double* curvature = sums + 1 + p
    cdef int a, c, rows, height
    # The products of a wide design last long enough to hide all the fetching.
    cdef Prefetcher* ahead = NULL if curved and p > 12 else &w.ahead
    memset(sums, 0, (1 + p + (p * p if curved else 0)) * sizeof(double))
    for start from 0 <= start < w.view.rows by BLOCK * w.every:
        rows = min(<Py_ssize_t>BLOCK, w.view.rows - start)
        evaluate_block(w, theta, start, rows, ahead)
        weigh_block(w, start, rows, curved)
        sums[0] += block_value(b)
        for a in range(b.predictors):
            height = w.starts[a + 1] - w.starts[a]
            add_dots(w.columns + w.starts[a], height, b.gradient[a], b.rows, sums + 1 + w.starts[a],
                     ahead)
            for c in range(a + 1 if curved else 0):
                if coupled(w, a, c):
                    add_products(w.columns + w.starts[a], height, w.columns + w.starts[c],
                                 w.starts[c + 1] - w.starts[c], b.neg_hessian[pair(a, c)], b.rows,
                                 share_columns(w, a, c), curvature + w.starts[a] * p + w.starts[c],
                                 p, &w.ahead)
    if curved:
        complete_curvature(w, curvature)
    return 0


cdef inline bint share_columns(const Pass* w, int a, int c) noexcept nogil:
    """Two indices on the same columns have a symmetric block, so half of it is enough."""
    cdef int j, width = w.starts[a + 1] - w.starts[a]
    if width != w.starts[c + 1] - w.starts[c]:
        return False
    for j in range(width if a != c else 0):
        if w.columns[w.starts[a] + j] != w.columns[w.starts[c] + j]:
            return False
    return True


cdef void complete_curvature(const Pass* w, double* curvature) noexcept nogil:
    cdef Py_ssize_t i, j, p = w.p
    cdef int a, c
    cdef double* corner
    for a in range(w.block.predictors):
        for c in range(a):
            if share_columns(w, a, c):
                corner = curvature + w.starts[a] * p + w.starts[c]
                for i in range(w.starts[a + 1] - w.starts[a]):
                    for j in range(i):
                        corner[j * p + i] = corner[i * p + j]
    mirror_lower(curvature, p)
