# Loops over the columns of a block, which blocks.h describes, and over short arrays.

cdef extern from "simd/blocks.h" nogil:
    enum: BLOCK
    enum: PITCH
    enum: PADDING
    enum: CACHE_LINE
    enum: SPAN_BYTES
    enum: PARTS_PER_SPAN

    ctypedef struct Span:
        const char* start
        Py_ssize_t stride
    ctypedef struct Prefetcher:
        Span* spans
        Py_ssize_t row
        int next_part
        int part_count
        const int64_t* row_numbers
        Py_ssize_t rows
    void start_prefetch(Prefetcher* prefetcher, Py_ssize_t row)
    void prefetch(Prefetcher* prefetcher)

    void pack_one(const char* source, Py_ssize_t stride, int rows, double center, double scale,
                  double* out)
    void pack_neighbours(const char* source, Py_ssize_t stride, int rows, int width,
                         const double* centers, const double* scales, double* block,
                         Prefetcher* prefetcher)
    void combine(double** columns, const double* coefficients, int width, int rows, double* out,
                 Prefetcher* prefetcher)
    void add_dots(double** columns, int width, const double* values, int rows, double* out,
                  Prefetcher* prefetcher)
    void add_products(double** left, int height, double** right, int width, const double* weight,
                      int rows, bint lower, double* out, Py_ssize_t pitch, Prefetcher* prefetcher)


cdef inline int padded(int rows) noexcept nogil:
    """Round up to a multiple of PADDING."""
    return (rows + PADDING - 1) // PADDING * PADDING


cdef inline void fill(double* column, int start, int stop, double value) noexcept nogil:
    cdef int i
    for i in range(start, stop):
        column[i] = value


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Return the inner product of two arrays of any length."""
    cdef Py_ssize_t i
    cdef Py_ssize_t vectorised = n - n % LANES
    cdef vec partial = splat(0)
    for i from 0 <= i < vectorised by LANES:
        partial = partial + load(a + i) * load(b + i)
    cdef double total = lane_sum(partial)
    for i in range(vectorised, n):
        total += a[i] * b[i]
    return total


cdef void mirror_lower(double* matrix, Py_ssize_t p) noexcept nogil:
    """Copy the lower triangle of a row-major p x p matrix into the upper one."""
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(i):
            matrix[j * p + i] = matrix[i * p + j]


cdef inline void add_multiple(double* out, double factor, const double* values,
                              Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        out[j] += factor * values[j]
