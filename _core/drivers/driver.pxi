# The block driver: packs rows, forms the linear predictors, calls the loss and sums over X.

# Between these, a block's product of factors has neither overflowed nor lost digits to underflow.
cdef const double MIN_PRODUCT = 1e-300
cdef const double MAX_PRODUCT = 1e300

# With more parameters, X'WX alone lasts long enough to hide all the prefetching.
cdef const int NARROW_DESIGN = 12


cdef inline void pack_regressors(Plan* plan, Py_ssize_t start, int rows,
                                 Prefetcher* prefetcher) noexcept nogil:
    """Pack `rows` rows from `start` on, and list their entries in any scattered columns."""
    plan.block.rows = padded(rows)
    plan.hypothetical.rows = plan.block.rows
    start_prefetch(&plan.prefetcher, start + BLOCK * plan.every)
    if plan.split:
        pack(&plan.split.view, &plan.split.packing, start, rows, plan.packed, prefetcher)
        gather_entries(plan.split, start, rows)
    else:
        pack(&plan.view, &plan.packing, start, rows, plan.packed, prefetcher)


cdef inline void find_predictors(Plan* plan, const double* theta, Py_ssize_t start, int rows,
                                 Prefetcher* prefetcher) noexcept nogil:
    """Pack the same rows, and leave their linear predictors in `plan.block`."""
    cdef Block* block = &plan.block
    cdef double* work = plan.work
    cdef const double* packed_theta = theta
    cdef int a, i
    pack_regressors(plan, start, rows, prefetcher)
    if plan.scatter:
        for i in range(plan.packed_count):
            plan.scatter.packed_theta[i] = theta[plan.scatter.packed_parameters[i]]
        packed_theta = plan.scatter.packed_theta
    for a in range(block.predictors):
        combine(plan.columns + plan.starts[a], packed_theta + plan.starts[a],
                count_parameters(plan, a), block.rows, block.eta[a], prefetcher)
        if plan.offsets[a] >= 0:
            pack_column(&plan.view, plan.offsets[a], start, rows, 0, 1, work)
            for i in range(block.rows):
                block.eta[a][i] += work[i]
    if plan.exposure >= 0:
        pack_column(&plan.view, plan.exposure, start, rows, 0, 1, work)
        for i from 0 <= i < block.rows by LANES:
            store(block.eta[0] + i, load(block.eta[0] + i) + vlog(load(work + i)))
    if plan.scatter:
        add_entries_to_eta(plan, theta, rows)


cdef void take_given_gradients(Plan* plan, Py_ssize_t start, int rows) noexcept nogil:
    cdef Block* block = &plan.block
    cdef int a
    fill(block.term, 0, block.rows, 0)
    fill(block.factor, 0, block.rows, 1)
    for a in range(block.predictors):
        memcpy(block.gradient[a], plan.given + a * plan.view.rows + start, rows * sizeof(double))


cdef void evaluate_block(Plan* plan, const double* theta, Py_ssize_t start, int rows,
                         Prefetcher* prefetcher) noexcept nogil:
    """Leave the unweighted results of `rows` rows, from `start` on, in `plan.block`."""
    cdef Block* block = &plan.block
    cdef double* work = plan.work
    cdef int a, i
    if plan.given:
        pack_regressors(plan, start, rows, prefetcher)
        take_given_gradients(plan, start, rows)
        return
    find_predictors(plan, theta, start, rows, prefetcher)
    for a in range(plan.outcome_count):
        pack_column(&plan.view, plan.outcomes[a], start, rows, 0, 1, block.outcome[a])
    if plan.trials >= 0:
        pack_column(&plan.view, plan.trials, start, rows, 0, 1, work)
        for i in range(block.rows):
            block.outcome[0][i] /= work[i] if work[i] else 1

    if plan.transform == FRACTIONAL:
        evaluate_fractional(plan)
    else:
        plan.evaluate(block)
    if plan.transform == EXPONENTIAL or plan.transform == LOGARITHM:
        transform_values(plan)
    if plan.expected and plan.levels:
        take_expectation(plan)


cdef inline void take_logarithms(Block* block) noexcept nogil:
    """Move each row's factor into its term, which is then the row's whole value."""
    cdef int i
    for i from 0 <= i < block.rows by LANES:
        store(block.term + i, load(block.term + i) + vlog(load(block.factor + i)))
        store(block.factor + i, splat(1))


cdef inline void weigh(double* column, const double* weights, int rows,
                       int padded_rows) noexcept nogil:
    """Multiply by the weights, if any, and zero the padding. A zero weight silences even a NaN."""
    cdef int i
    cdef vec weight
    if weights == NULL:
        fill(column, rows, padded_rows, 0)
        return
    for i from 0 <= i < padded_rows by LANES:
        weight = load(weights + i)
        store(column + i, where(equal(weight, splat(0)), weight, weight * load(column + i)))


cdef void weigh_block(Plan* plan, Py_ssize_t start, int rows, bint with_hessian) noexcept nogil:
    """Weigh the results in `plan.block`, so that they can be summed with their padding."""
    cdef Block* block = &plan.block
    cdef double* weights = NULL
    cdef int a, b
    if plan.weight_count:
        weights = plan.weight
        pack_weight(&plan.view, plan.weights, plan.weight_count, start, rows, weights)
        take_logarithms(block)
    fill(block.factor, rows, block.rows, 1)
    weigh(block.term, weights, rows, block.rows)
    for a in range(block.predictors):
        weigh(block.gradient[a], weights, rows, block.rows)
        for b in range(a + 1 if with_hessian else 0):
            if coupled(plan, a, b):
                weigh(block.neg_hessian[pair(a, b)], weights, rows, block.rows)


cdef void square_gradients(Plan* plan, Py_ssize_t start, int rows) noexcept nogil:
    """Replace neg_hessian by the weighted gradient's outer product, over the divisors."""
    cdef Block* block = &plan.block
    cdef int a, b, i
    cdef vec divisor, factor
    pack_weight(&plan.view, plan.divisors, plan.divisor_count, start, rows, plan.work)
    for i from 0 <= i < block.rows by LANES:
        divisor = load(plan.work + i)
        factor = where(less(splat(0), divisor), 1 / divisor, splat(0))
        for a in range(block.predictors):
            for b in range(a + 1):
                store(block.neg_hessian[pair(a, b)] + i,
                      load(block.gradient[a] + i) * factor * load(block.gradient[b] + i))


cdef double block_value(Block* block) noexcept nogil:
    """Return the sum of term + log(factor), with one logarithm if the factors' product allows."""
    cdef vec total = splat(0)
    cdef vec lane_products = splat(1)
    cdef double product = 1
    cdef int i
    for i from 0 <= i < block.rows by 2 * LANES:
        total = total + (load(block.term + i) + load(block.term + i + LANES))
        lane_products = lane_products * (load(block.factor + i) * load(block.factor + i + LANES))
    for i in range(LANES):
        product *= lane(lane_products, i)
    if MIN_PRODUCT < product < MAX_PRODUCT:
        return lane_sum(total) + log(product)
    for i from 0 <= i < block.rows by LANES:
        total = total + vlog(load(block.factor + i))
    return lane_sum(total)


cdef inline bint share_columns(const Plan* plan, int a, int b) noexcept nogil:
    """Return whether two predictors use the same columns, so that their X'WX is symmetric."""
    cdef int j
    cdef int width = count_parameters(plan, a)
    if width != count_parameters(plan, b):
        return False
    for j in range(width if a != b else 0):
        if plan.columns[plan.starts[a] + j] != plan.columns[plan.starts[b] + j]:
            return False
    return True


cdef void complete_hessian(const Plan* plan, double* neg_hessian) noexcept nogil:
    """Fill in the entries that `sum_rows` skips because they follow by symmetry."""
    cdef Py_ssize_t i, j
    cdef Py_ssize_t p = plan.packed_count
    cdef int a, b
    cdef double* part
    for a in range(plan.block.predictors):
        for b in range(a):
            if share_columns(plan, a, b):
                part = neg_hessian + plan.starts[a] * p + plan.starts[b]
                for i in range(count_parameters(plan, a)):
                    for j in range(i):
                        part[j * p + i] = part[i * p + j]
    mirror_lower(neg_hessian, p)


cdef int sum_rows(void* context, const double* theta, bint with_hessian,
                  double* sums) noexcept nogil:
    """Sum the value and its derivatives in theta, in one pass over the rows.

    `context` is a Plan; the signature is that of the Newton solver's Objective.
    """
    cdef Plan* plan = <Plan*>context
    cdef Block* block = &plan.block
    cdef Py_ssize_t start
    cdef Py_ssize_t p = plan.packed_count
    cdef double* packed_sums = plan.scatter.packed_sums if plan.scatter else sums
    cdef double* gradient = packed_sums + 1
    cdef double* neg_hessian = packed_sums + 1 + p
    cdef int a, b, rows, height
    # For the loops other than X'WX, which always prefetches.
    cdef Prefetcher* prefetcher = NULL if with_hessian and p > NARROW_DESIGN else &plan.prefetcher
    memset(sums, 0, count_bordered_sums(&plan.border, with_hessian) * sizeof(double))
    if plan.scatter:
        start_scattering(plan, with_hessian, sums)
    for start from 0 <= start < plan.view.rows by BLOCK * plan.every:
        rows = min(<Py_ssize_t>BLOCK, plan.view.rows - start)
        evaluate_block(plan, theta, start, rows, prefetcher)
        weigh_block(plan, start, rows, with_hessian and not plan.squares_scores)
        packed_sums[0] += block_value(block)
        if with_hessian and plan.squares_scores:
            square_gradients(plan, start, rows)
        if plan.by_level:
            add_to_levels(plan, start, rows)
        if plan.scatter and with_hessian:
            add_entry_products(plan, rows)
        elif plan.scatter:
            add_entry_gradients(plan, rows, sums + 1)
        for a in range(block.predictors):
            height = count_parameters(plan, a)
            add_dots(plan.columns + plan.starts[a], height, block.gradient[a], block.rows,
                     gradient + plan.starts[a], prefetcher)
            for b in range(a + 1 if with_hessian else 0):
                if coupled(plan, a, b):
                    add_products(
                        left=plan.columns + plan.starts[a], height=height,
                        right=plan.columns + plan.starts[b], width=count_parameters(plan, b),
                        weight=block.neg_hessian[pair(a, b)], rows=block.rows,
                        lower=share_columns(plan, a, b),
                        out=neg_hessian + plan.starts[a] * p + plan.starts[b], pitch=p,
                        prefetcher=&plan.prefetcher)
    if with_hessian:
        complete_hessian(plan, neg_hessian)
    if plan.scatter:
        finish_scattering(plan, with_hessian, sums)
    return 0
