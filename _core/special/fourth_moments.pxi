# The sums over rows of w l[a] l[b] r[i] r[j], where l and r are two sets of combinations of the
# packed columns. They make up the covariance of the products l[a] r[i]. Summing each pair b <= a
# with each pair j <= i takes little more than half the work of that covariance's own triangle.

cdef struct Pairs:
    int count                   # of combinations
    const double* coefficients  # (count, packed columns)
    double** values             # a block of the combinations
    double** products           # and one of their pairs


cdef Pairs new_pairs(cnp.ndarray coefficients, int width, Scratch scratch) except *:
    cdef int count = len(coefficients)
    return Pairs(count=count, coefficients=doubles(coefficients, count * width),
                 values=scratch.columns(count), products=scratch.columns(pair(count, 0)))


cdef void multiply_pairs(const Pairs* pairs, double** block, int width, int rows) noexcept nogil:
    cdef int a, b, i
    cdef double* first
    cdef double* second
    cdef double* out
    for a in range(pairs.count):
        first = pairs.values[a]
        combine(block, pairs.coefficients + a * width, width, rows, first, NULL)
        for b in range(a + 1):
            second = pairs.values[b]
            out = pairs.products[pair(a, b)]
            for i in range(rows):
                out[i] = first[i] * second[i]


def fourth_moments(Table table not None, packing, weights, cnp.ndarray left, cnp.ndarray right):
    """Return the sums with a row for each pair of `left`, and a column for each of `right`.

    Those two hold a combination in each row. w is the product of the columns `weights`.
    """
    cdef Scratch scratch = Scratch()
    cdef Packing layout = read_packing(packing, table, scratch)
    cdef int k = layout.width
    cdef Pairs lefts = new_pairs(left, k, scratch)
    cdef Pairs rights = new_pairs(right, k, scratch)
    cdef int height = pair(lefts.count, 0)
    cdef int width = pair(rights.count, 0)
    cdef int weight_count = len(weights)
    cdef int* weight_columns = read_positions(weights, table.width, scratch)
    cdef double** block = scratch.columns(k + 1)
    cdef double* weight = block[k]
    cdef cnp.ndarray result = zeros(height, width)
    cdef double* out = data(result)
    cdef int rows
    cdef Py_ssize_t start
    cdef Prefetcher prefetcher = new_prefetcher(table, scratch)
    with nogil:
        for start from 0 <= start < table.view.rows by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, table.view.rows - start)
            pack(&table.view, &layout, start, rows, block, NULL)
            pack_weight(&table.view, weight_columns, weight_count, start, rows, weight)
            start_prefetch(&prefetcher, start + BLOCK)
            multiply_pairs(&lefts, block, k, padded(rows))
            multiply_pairs(&rights, block, k, padded(rows))
            add_products(lefts.products, height, rights.products, width, weight, padded(rows),
                         False, out, width, &prefetcher)
    return result
