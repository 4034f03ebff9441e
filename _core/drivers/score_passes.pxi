# Passes over the rows' scores that never store them. A row's score in a parameter is that
# parameter's column times the row's weighted gradient in its predictor. The gradients come from the
# kernel's loss at theta; or, if the loss is "given", theta is an (m, n) array of them.

cdef void leave_as_given(Block* block) noexcept nogil:
    pass


register("given", leave_as_given, predictors=ANY_NUMBER, outcomes=0)


cdef const double* read_point(Plan* plan, cnp.ndarray theta) except NULL:
    """Return theta's memory, and note it in the plan if it holds given gradients."""
    if plan.evaluate != leave_as_given:
        return doubles(theta, plan.p)
    plan.given = doubles(theta, plan.block.predictors * plan.view.rows)
    return plan.given


def score_sums(kernel, Table table not None, cnp.ndarray theta, bint with_products, divisors=(),
               int every=1):
    """Return 0, the sum of the scores and perhaps that of their outer products, as `sums` does.

    Each outer product is divided by the product of the columns `divisors`.
    """
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    plan.every = max(every, 1)
    plan.squares_scores = True
    plan.divisors = read_positions(divisors, table.width, scratch)
    plan.divisor_count = len(divisors)
    cdef const double* point = read_point(&plan, theta)
    cdef cnp.ndarray result = zeros(count_bordered_sums(&plan.border, with_products))
    cdef double* out = data(result)
    with nogil:
        sum_rows(&plan, point, with_products, out)
    out[0] = 0
    return result


cdef void add_row_scores(const Plan* plan, int i, double* out, Py_ssize_t stride) noexcept nogil:
    """Add row i's score in each parameter j to out[j * stride]."""
    cdef const Scatter* scatter = plan.scatter
    cdef double factor
    cdef int a, d, e
    if scatter:
        list_parameters(plan, i)
    for a in range(plan.block.predictors):
        factor = plan.block.gradient[a][i]
        if scatter == NULL:
            for d in range(plan.starts[a], plan.starts[a + 1]):
                out[d * stride] += factor * plan.columns[d][i]
            continue
        for d in range(plan.starts[a], plan.starts[a + 1]):
            out[scatter.packed_parameters[d] * stride] += factor * plan.columns[d][i]
        for e in range(scatter.row_starts[a], scatter.row_starts[a + 1]):
            out[scatter.row_parameters[e] * stride] += factor * scatter.row_values[e]


def cluster_sums(kernel, Table table not None, cnp.ndarray theta, cnp.ndarray clusters,
                 Py_ssize_t count):
    """Return the summed scores of each of `count` clusters, which int64 `clusters` number."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef const double* point = read_point(&plan, theta)
    cdef Py_ssize_t start
    cdef Py_ssize_t n = plan.view.rows
    cdef const int64_t* numbers = <int64_t*>checked_data(clusters, cnp.NPY_INT64, n)
    cdef cnp.ndarray result = zeros(count, plan.p)
    cdef double* out = data(result)
    cdef int i, rows
    cdef bint is_in_range = True
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            evaluate_block(&plan, point, start, rows, &plan.prefetcher)
            weigh_block(&plan, start, rows, with_hessian=False)
            for i in range(rows):
                if 0 <= numbers[start + i] < count:
                    add_row_scores(&plan, i, out + numbers[start + i] * plan.p, 1)
                else:
                    is_in_range = False
    if not is_in_range:
        raise IndexError("a cluster's number is out of range")
    return result


def scores(kernel, Table table not None, cnp.ndarray theta):
    """Return each row's score, as a column-major (n, p) array."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef const double* point = read_point(&plan, theta)
    cdef Py_ssize_t start, j
    cdef Py_ssize_t n = plan.view.rows
    cdef cnp.ndarray result = zeros(plan.p, n)
    cdef double* out = data(result)
    cdef int a, i, rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            evaluate_block(&plan, point, start, rows, &plan.prefetcher)
            weigh_block(&plan, start, rows, with_hessian=False)
            if plan.scatter:
                for i in range(rows):
                    add_row_scores(&plan, i, out + start + i, n)
                continue
            for a in range(plan.block.predictors):
                for j in range(plan.starts[a], plan.starts[a + 1]):
                    for i in range(rows):
                        out[j * n + start + i] = plan.columns[j][i] * plan.block.gradient[a][i]
    return result.T


def sparse_scores(kernel, Table table not None, cnp.ndarray theta):
    """Return the same by compressed rows: the values, their parameters, and each row's start."""
    cdef Scratch scratch = Scratch()
    cdef Plan plan
    make_plan(&plan, kernel, table, scratch)
    cdef const double* point = read_point(&plan, theta)
    cdef RowTerms terms = new_row_terms(&plan, scratch)
    cdef Py_ssize_t start
    cdef Py_ssize_t n = plan.view.rows
    cdef Py_ssize_t count = 0
    cdef cnp.ndarray values = zeros(n * plan.most_terms)
    cdef cnp.ndarray parameters = zeros(n * plan.most_terms).view("int64")
    cdef cnp.ndarray row_starts = zeros(n + 1).view("int64")
    cdef double* values_out = data(values)
    cdef int64_t* parameters_out = <int64_t*>data(parameters)
    cdef int64_t* row_starts_out = <int64_t*>data(row_starts)
    cdef int a, e, i, rows
    with nogil:
        for start from 0 <= start < n by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, n - start)
            evaluate_block(&plan, point, start, rows, &plan.prefetcher)
            weigh_block(&plan, start, rows, with_hessian=False)
            for i in range(rows):
                list_terms(&plan, i, &terms)
                for a in range(plan.block.predictors):
                    for e in range(terms.starts[a], terms.starts[a + 1]):
                        values_out[count] = terms.values[e] * plan.block.gradient[a][i]
                        parameters_out[count] = terms.parameters[e]
                        count += 1
                row_starts_out[start + i + 1] = count
    return values[:count], parameters[:count], row_starts
