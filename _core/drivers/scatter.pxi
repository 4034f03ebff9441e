# The driver's loops over the entries of scattered columns. They follow those over packed columns,
# whose sums are kept apart until the pass ends.

cdef void add_entries_to_eta(Plan* plan, const double* theta, int rows) noexcept nogil:
    cdef const int* row_starts = plan.split.row_starts
    cdef const int* columns = plan.split.columns
    cdef const double* values = plan.split.values
    cdef const int* parameter
    cdef double* eta
    cdef double total
    cdef int a, i, e, j
    for a in range(plan.block.predictors):
        parameter = plan.scatter.parameters[a]
        if parameter == NULL:
            continue
        eta = plan.block.eta[a]
        for i in range(rows):
            total = eta[i]
            for e in range(row_starts[i], row_starts[i + 1]):
                j = parameter[columns[e]]
                if j >= 0:
                    total += theta[j] * values[e]
            eta[i] = total
        fill(eta, rows, plan.block.rows, eta[rows - 1])


cdef inline void list_parameters(const Plan* plan, int i) noexcept nogil:
    """List the parameters that row i's entries multiply."""
    cdef const int* columns = plan.split.columns
    cdef const double* values = plan.split.values
    cdef const Scatter* scatter = plan.scatter
    cdef const int* parameter
    cdef int a, e, j
    cdef int count = 0
    for a in range(plan.block.predictors):
        scatter.row_starts[a] = count
        parameter = scatter.parameters[a]
        if parameter != NULL:
            for e in range(plan.split.row_starts[i], plan.split.row_starts[i + 1]):
                j = parameter[columns[e]]
                scatter.row_parameters[count] = j
                scatter.row_values[count] = values[e]
                count += j >= 0
    scatter.row_starts[plan.block.predictors] = count


cdef void add_entry_gradients(const Plan* plan, int rows, double* gradient) noexcept nogil:
    cdef const int* row_starts = plan.split.row_starts
    cdef const int* columns = plan.split.columns
    cdef const double* values = plan.split.values
    cdef const int* parameter
    cdef double factor
    cdef int a, i, e, j
    for a in range(plan.block.predictors):
        parameter = plan.scatter.parameters[a]
        for i in range(rows if parameter else 0):
            factor = plan.block.gradient[a][i]
            for e in range(row_starts[i], row_starts[i + 1]):
                j = parameter[columns[e]]
                if j >= 0:
                    gradient[j] += factor * values[e]


cdef void find_entry_parameters(const Plan* plan, int a, int rows, int* out) noexcept nogil:
    """Write the parameter, or -1, that each of the block's entries has in predictor a."""
    cdef const int* columns = plan.split.columns
    cdef const int* parameter = plan.scatter.parameters[a]
    cdef int e
    for e in range(plan.split.row_starts[rows]):
        out[e] = parameter[columns[e]]


cdef void add_products_with_packed(const Plan* plan, int a, int rows) noexcept nogil:
    """Add each entry's gradient in predictor a, and its products with the packed columns."""
    cdef const int* row_starts = plan.split.row_starts
    cdef const double* values = plan.split.values
    cdef const int* parameters = plan.scatter.later
    cdef Py_ssize_t pitch = plan.scatter.pitch
    cdef double* factors = plan.scatter.factors
    cdef double* cross = plan.scatter.cross
    cdef const double* curvature
    cdef double* out
    cdef double value
    cdef int b, d, e, i
    for b in range(plan.block.predictors):
        curvature = plan.block.neg_hessian[pair(max(a, b), min(a, b))]
        for d in range(plan.starts[b], plan.starts[b + 1]):
            for i in range(rows):
                factors[i * pitch + d] = (
                    curvature[i] * plan.columns[d][i] if coupled(plan, max(a, b), min(a, b)) else 0)
    for i in range(rows):
        factors[i * pitch + plan.packed_count] = plan.block.gradient[a][i]
    for i in range(rows):
        for e in range(row_starts[i], row_starts[i + 1]):
            if parameters[e] >= 0:
                out = cross + parameters[e] * pitch
                value = values[e]
                for d from 0 <= d < pitch by LANES:
                    store(out + d, load(out + d) + value * load(factors + i * pitch + d))


cdef void add_products_of_entries(const Plan* plan, int a, int b, int rows) noexcept nogil:
    """Add the products of entries in predictors a >= b, each to the later one's row."""
    cdef const int* row_starts = plan.split.row_starts
    cdef const double* values = plan.split.values
    cdef const int* later = plan.scatter.later
    cdef const int* earlier = later if a == b else plan.scatter.earlier
    cdef const double* curvature = plan.block.neg_hessian[pair(a, b)]
    cdef double** hessian_rows = plan.scatter.hessian_rows
    cdef double* out
    cdef double weighted
    cdef Py_ssize_t e, f, i, first, end
    for i in range(rows):
        first = row_starts[i]
        end = row_starts[i + 1]
        for e in range(first, end):
            if later[e] >= 0:
                out = hessian_rows[later[e]]
                weighted = curvature[i] * values[e]
                for f in range(first, e + 1 if a == b else end):
                    if earlier[f] >= 0:
                        out[earlier[f]] += weighted * values[f]


cdef void add_entry_products(const Plan* plan, int rows) noexcept nogil:
    """Add all that a block's entries give to the gradient and the Hessian."""
    cdef int a, b
    for a in range(plan.block.predictors):
        if plan.scatter.parameters[a] == NULL:
            continue
        find_entry_parameters(plan, a, rows, plan.scatter.later)
        add_products_with_packed(plan, a, rows)
        add_products_of_entries(plan, a, a, rows)
        for b in range(a):
            if plan.scatter.parameters[b] and coupled(plan, a, b):
                find_entry_parameters(plan, b, rows, plan.scatter.earlier)
                add_products_of_entries(plan, a, b, rows)


cdef void start_scattering(Plan* plan, bint with_hessian, double* sums) noexcept nogil:
    """Clear the separate sums, and point each parameter to its row of the Hessian."""
    cdef Scatter* scatter = plan.scatter
    cdef Py_ssize_t j
    memset(scatter.packed_sums, 0, count_sums(plan.packed_count, with_hessian) * sizeof(double))
    if with_hessian:
        memset(scatter.cross, 0, <size_t>plan.p * scatter.pitch * sizeof(double))
        for j in range(plan.p):
            scatter.hessian_rows[j] = hessian_row(&plan.border, sums + 1 + plan.p, j)


cdef void finish_scattering(Plan* plan, bint with_hessian, double* sums) noexcept nogil:
    """Move the separate sums to their places, and make the Hessian symmetric."""
    cdef Scatter* scatter = plan.scatter
    cdef double** rows = scatter.hessian_rows
    cdef const int* packed = scatter.packed_parameters
    cdef Py_ssize_t i, j, d
    cdef Py_ssize_t count = plan.packed_count
    sums[0] = scatter.packed_sums[0]
    if with_hessian:
        for i in range(plan.p):
            sums[1 + i] = scatter.cross[i * scatter.pitch + count]
            for d in range(count):
                rows[packed[d]][i] = scatter.cross[i * scatter.pitch + d]
        for i in range(plan.p):
            for j in range(0 if is_eliminated(&plan.border, i) else i):
                if not is_eliminated(&plan.border, j):
                    rows[i][j] += rows[j][i]
                    rows[j][i] = rows[i][j]
        for i in range(count):
            for d in range(count):
                rows[packed[i]][packed[d]] = scatter.packed_sums[1 + count + i * count + d]
    for d in range(count):
        sums[1 + packed[d]] = scatter.packed_sums[1 + d]


cdef struct RowTerms:       # a row's nonzero regressors, predictor after predictor
    int* parameters
    double* values
    int* starts             # each predictor's first, then their number


cdef RowTerms new_row_terms(const Plan* plan, Scratch scratch) except *:
    return RowTerms(parameters=<int*>scratch.take(plan.most_terms),
                    values=scratch.take(plan.most_terms),
                    starts=<int*>scratch.take(plan.block.predictors + 1))


cdef inline void list_terms(const Plan* plan, int i, RowTerms* terms) noexcept nogil:
    cdef const Scatter* scatter = plan.scatter
    cdef int a, d, e
    cdef int count = 0
    if scatter:
        list_parameters(plan, i)
    for a in range(plan.block.predictors):
        terms.starts[a] = count
        for d in range(plan.starts[a], plan.starts[a + 1]):
            terms.parameters[count] = scatter.packed_parameters[d] if scatter else d
            terms.values[count] = plan.columns[d][i]
            count += 1
        if scatter:
            for e in range(scatter.row_starts[a], scatter.row_starts[a + 1]):
                terms.parameters[count] = scatter.row_parameters[e]
                terms.values[count] = scatter.row_values[e]
                count += 1
    terms.starts[plan.block.predictors] = count
