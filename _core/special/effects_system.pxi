# The normal equations of absorbed effects, with the largest factor eliminated. Its levels, which
# come first, are called groups. With D for their weights, C for their cross weights with the other
# levels, and B for those among the others, what is left is the complement S = B - C' inv(D) C.

cdef extern from *:
    void __builtin_prefetch(const void* address) nogil

cdef const int PRODUCTS_PER_SEARCHED = 8
cdef const int ROWS_AHEAD = 6           # that are prefetched

cdef struct Product:        # the arrays of `LevelGraph.product`
    const int64_t* starts
    const int32_t* others
    const double* weights
    const double* v
    const double* right
    double* solution
    double* out


@cython.final
cdef class LevelGraph:
    """Cells sorted by group. Right sides have the layout of `level_sums`."""

    cdef Scratch scratch
    cdef readonly Py_ssize_t cell_count, group_count, other_count
    cdef readonly double pair_count     # the sum over groups of their number of cells, squared
    cdef int width                      # how many other levels a cell has
    cdef int64_t* starts                # each group's first cell, then their number
    cdef int32_t* others                # (cell_count, width), numbered from 0
    cdef readonly object order          # the cells' own positions; None if they were sorted

    def __init__(self, cnp.ndarray cells, Py_ssize_t group_count, Py_ssize_t level_count):
        cdef const int32_t* levels = read_cells(cells, level_count)
        cdef Py_ssize_t i, g, place
        cdef Py_ssize_t n = len(cells)
        cdef int f
        cdef int factors = cells.shape[1]
        cdef bint is_sorted = True
        if not 0 < group_count <= level_count:
            raise IndexError("the groups are not among the levels")
        self.scratch = Scratch()
        self.width = factors - 1
        self.starts = <int64_t*>self.scratch.take(group_count + 2)
        self.others = <int32_t*>self.scratch.take(n * self.width // 2 + 1)
        for i in range(n):
            for f in range(factors):
                if (levels[i * factors + f] < group_count) != (f == 0):
                    raise IndexError("the groups must be the first factor's levels")
            self.starts[levels[i * factors] + 2] += 1
            is_sorted &= i == 0 or levels[(i - 1) * factors] <= levels[i * factors]
        for g in range(group_count):
            self.pair_count += <double>self.starts[g + 2] * self.starts[g + 2]
            self.starts[g + 2] += self.starts[g + 1]
        self.order = None if is_sorted else zeros(n).view("int64")
        cdef int64_t* order = NULL if is_sorted else <int64_t*>data(self.order)
        for i in range(n):      # this moves each start on to the next group's, and so into place
            place = self.starts[levels[i * factors] + 1]
            self.starts[levels[i * factors] + 1] += 1
            if order:
                order[place] = i
            for f in range(self.width):
                self.others[place * self.width + f] = levels[i * factors + f + 1] - group_count
        self.cell_count = n
        self.group_count = group_count
        self.other_count = level_count - group_count

    cdef int check_groups(self, Py_ssize_t first, Py_ssize_t stop) except -1:
        if not 0 <= first <= stop <= self.group_count:
            raise IndexError("the groups are out of range")
        return 0

    def group_at(self, Py_ssize_t cell):
        """Return the first group that starts at a cell, or after it."""
        cdef Py_ssize_t middle
        cdef Py_ssize_t low = 0
        cdef Py_ssize_t high = self.group_count
        while low < high:
            middle = (low + high) // 2
            if self.starts[middle] < cell:
                low = middle + 1
            else:
                high = middle
        return low

    def product(self, cnp.ndarray weights, cnp.ndarray v, cnp.ndarray right, cnp.ndarray solution,
                Py_ssize_t first, Py_ssize_t stop):
        """Return some groups' part of C'u + B v, where u = inv(D) (right - C v) goes to `solution`.

        `right` and `solution` have a row for each level, or are None. Without `right`, this is S v.
        """
        self.check_groups(first, stop)
        cdef Py_ssize_t pitch = v.shape[v.ndim - 1]
        cdef Py_ssize_t size = (self.group_count + self.other_count) * pitch
        if pitch % LANES:
            raise ValueError("the right sides are not padded")
        cdef cnp.ndarray result = zeros(self.other_count, pitch)
        cdef Product product = Product(
            starts=self.starts, others=self.others, weights=doubles(weights, self.cell_count),
            v=doubles(v, self.other_count * pitch), right=NULL, solution=NULL, out=data(result))
        if right is not None:
            product.right = doubles(right, size)
        if solution is not None:
            product.solution = doubles(solution, size)
        with nogil:     # with a constant width, the compiler unrolls the innermost loops
            if self.width == 1:
                add_groups(product, first, stop, pitch, 1)
            elif self.width == 2:
                add_groups(product, first, stop, pitch, 2)
            else:
                add_groups(product, first, stop, pitch, self.width)
        return result

    def cross_weights(self, cnp.ndarray weights, Py_ssize_t first, Py_ssize_t stop):
        """Return some groups' rows of inv(sqrt(D)) C, compressed: values, columns, row starts."""
        self.check_groups(first, stop)
        cdef const double* w = doubles(weights, self.cell_count)
        cdef Py_ssize_t most = (self.starts[stop] - self.starts[first]) * self.width
        cdef cnp.ndarray values = zeros(most)
        cdef cnp.ndarray columns = zeros(most // 2 + 1).view("int32")
        cdef cnp.ndarray row_starts = zeros(stop - first + 1).view("int64")
        cdef double* value = data(values)
        cdef int32_t* column = <int32_t*>data(columns)
        cdef int64_t* row_start = <int64_t*>data(row_starts)
        cdef Scratch scratch = Scratch()
        cdef int64_t* ends = <int64_t*>scratch.take(self.other_count)  # past a level's last entry
        cdef Py_ssize_t f, g, i, level, count = 0
        cdef double total
        with nogil:
            for g in range(first, stop):
                total = 0
                for i in range(self.starts[g], self.starts[g + 1]):
                    total += w[i]
                total = 1 / sqrt(total) if total > 0 else 0
                for f in range(self.width):
                    for i in range(self.starts[g], self.starts[g + 1]):
                        level = self.others[i * self.width + f]
                        if ends[level] <= row_start[g - first]:
                            column[count] = level
                            count += 1
                            ends[level] = count
                        value[ends[level] - 1] += w[i] * total
                row_start[g - first + 1] = count
        return values[:count], columns[:count], row_starts

    def other_levels(self):
        """Return a copy of the cells' other levels."""
        cdef cnp.npy_intp[2] shape = [self.cell_count, self.width]
        cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, shape, cnp.NPY_INT32, 0)
        memcpy(data(result), self.others, self.cell_count * self.width * sizeof(int32_t))
        return result


cdef inline vec sum_of_levels(const double* v, Py_ssize_t pitch, const int32_t* levels,
                              Py_ssize_t count) noexcept nogil:
    cdef vec total = splat(0)
    cdef Py_ssize_t f
    for f in range(count):
        total = total + load(v + levels[f] * pitch)
    return total


cdef inline void add_groups(Product a, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t pitch,
                            Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t d, f, g, i, start, end
    cdef double total
    cdef double* target
    cdef vec u, z
    for g in range(first, stop):
        start = a.starts[g]
        end = a.starts[g + 1]
        for d from 0 <= d < pitch by LANES:
            u = load(a.right + g * pitch + d) if a.right else splat(0)
            total = 0
            for i in range(start, end):
                u = u - a.weights[i] * sum_of_levels(a.v + d, pitch, a.others + i * width, width)
                total += a.weights[i]
            u = u * (1 / total if total > 0 else 0)
            if a.solution:
                store(a.solution + g * pitch + d, u)
            for i in range(start, end):
                z = a.weights[i] * (u + sum_of_levels(a.v + d, pitch, a.others + i * width, width))
                for f in range(width):
                    target = a.out + a.others[i * width + f] * pitch + d
                    store(target, load(target) + z)


def half_products(cnp.ndarray values, cnp.ndarray columns, cnp.ndarray row_starts, int count,
                  Py_ssize_t most):
    """Return U, compressed, for which U + U' less its diagonal is A'A; None if it has too much.

    A is given in compressed form, and no row of it holds a column twice.
    """
    cdef SparseColumns checked = SparseColumns(count, columns, values, row_starts)
    cdef const int32_t* column = checked.entries.slots
    cdef const double* value = checked.entries.values
    cdef const int64_t* starts = checked.entries.row_starts
    cdef Py_ssize_t size = starts[checked.rows]
    if size > INT_MAX:
        return None
    cdef Scratch scratch = Scratch()
    # For each column, the position of each of its entries and the end of that entry's row.
    cdef int64_t* firsts = <int64_t*>scratch.take(count + 2)
    cdef int32_t* spans = <int32_t*>scratch.take(size)
    cdef double* sums = scratch.take(count)
    cdef int* is_met = <int*>scratch.take(count)
    cdef cnp.ndarray out_values = zeros(most + count + 1)
    cdef cnp.ndarray out_columns = zeros((most + count) // 2 + 1).view("int32")
    cdef cnp.ndarray out_starts = zeros(count + 1).view("int64")
    cdef int32_t* met = <int32_t*>data(out_columns)
    cdef Py_ssize_t e, f, j, k, row, place, start, end, ahead, used = 0
    cdef Py_ssize_t row_length = size // max(checked.rows, 1)
    cdef bint searches
    cdef double factor
    with nogil:
        for e in range(size):
            firsts[column[e] + 2] += 1
        for j in range(count):
            firsts[j + 2] += firsts[j + 1]
        for row in range(checked.rows):
            for e in range(starts[row], starts[row + 1]):
                place = firsts[column[e] + 1]
                firsts[column[e] + 1] += 1
                spans[2 * place] = e
                spans[2 * place + 1] = starts[row + 1]
        for j in range(count):
            row = used
            # After many products it is quicker to search the sums than to note each new column.
            searches = (firsts[j + 1] - firsts[j]) * row_length > PRODUCTS_PER_SEARCHED * count
            for place in range(firsts[j], firsts[j + 1]):
                start = spans[2 * place]
                end = spans[2 * place + 1]
                factor = value[start]
                ahead = spans[2 * min(place + ROWS_AHEAD, size - 1)]
                __builtin_prefetch(value + ahead)
                __builtin_prefetch(value + min(ahead + 8, size - 1))
                __builtin_prefetch(column + ahead)
                if searches:
                    for f in range(start, end):
                        sums[column[f]] += factor * value[f]
                    continue
                for f in range(start, end):
                    k = column[f]
                    sums[k] += factor * value[f]
                    if not is_met[k]:
                        is_met[k] = True
                        met[used] = k
                        used += 1
            for k in range(count if searches else 0):
                if sums[k] != 0:
                    met[used] = k
                    used += 1
            for e in range(row, used):
                (<double*>out_values.data)[e] = sums[met[e]]
                sums[met[e]] = 0
                is_met[met[e]] = False
            (<int64_t*>out_starts.data)[j + 1] = used
            if used > most:
                break
    return None if used > most else (out_values[:used], out_columns[:used], out_starts)
