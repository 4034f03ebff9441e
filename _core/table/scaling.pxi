# The centre and scale of each column, chosen from the column statistics.

# The scale is at most 2^1000, so that it stays finite for a column of subnormal numbers.
cdef const int MIN_RANGE_EXPONENT = -1000


cdef int choose_scaling(const double* statistics, int pitch, int k, double* center,
                        double* scale) noexcept nogil:
    """Choose centres and scales that map k columns into [-1, 1]. Return the constant one, or -1.

    The rows of `statistics` lie `pitch` apart. Columns are centred only if there is a constant to
    absorb the shift. Scales are powers of two, which round nothing; the constant becomes 1.
    """
    cdef const double* low = statistics + LOW * pitch
    cdef const double* high = statistics + HIGH * pitch
    cdef const double* middle = statistics + MIDDLE * pitch
    cdef int j, exponent
    cdef int constant_column = -1
    for j in range(k - 1, -1, -1):
        if low[j] == high[j] != 0:
            constant_column = j
    for j in range(k):
        center[j] = middle[j] if constant_column >= 0 and j != constant_column else 0
        frexp(max(high[j] - center[j], center[j] - low[j]), &exponent)
        scale[j] = ldexp(1, -max(exponent, MIN_RANGE_EXPONENT))
    if constant_column >= 0:
        scale[constant_column] = 1 / low[constant_column]
    return constant_column


cdef void scaling_matrix(const double* center, const double* scale, int k, int constant_column,
                         double* matrix) noexcept nogil:
    """Fill the k x k matrix T for which the centred and scaled columns are X T."""
    cdef int j
    memset(matrix, 0, <size_t>k * k * sizeof(double))
    for j in range(k):
        if constant_column >= 0:
            matrix[constant_column * k + j] = -center[j] * scale[j] * scale[constant_column]
        matrix[j * k + j] = scale[j]


def scaling(cnp.ndarray statistics, int start, int stop, bint with_matrix=True):
    """Return the centres, scales, matrix T or None, and constant column of columns start:stop."""
    cdef int width = cnp.PyArray_SIZE(statistics) // STATISTIC_COUNT
    cdef int k = stop - start
    if not 0 <= start <= stop <= width:
        raise IndexError("the columns lie outside the column statistics")
    cdef cnp.ndarray center = zeros(k)
    cdef cnp.ndarray scale = zeros(k)
    cdef int constant_column = choose_scaling(
        doubles(statistics, STATISTIC_COUNT * width) + start, width, k, data(center), data(scale))
    if not with_matrix:
        return center, scale, None, constant_column
    cdef cnp.ndarray matrix = zeros(k, k)
    scaling_matrix(data(center), data(scale), k, constant_column, data(matrix))
    return center, scale, matrix, constant_column
