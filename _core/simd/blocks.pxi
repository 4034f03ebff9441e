# Loops over the columns of a block, and over short arrays.

cdef extern from "simd/blocks.h" nogil:
    enum: BLOCK
    enum: PITCH
    enum: PADDING
    void pack_one(const char*, Py_ssize_t, int, double, double, double*)
    ctypedef struct Span:
        const char* start
        Py_ssize_t stride
    ctypedef struct Ahead:
        Span* spans
        Py_ssize_t row
        int next
        int stop
    void look_ahead(Ahead*, Py_ssize_t)
    void fetch(Ahead*)
    void pack_neighbours(const char*, Py_ssize_t, int, int, const double*, const double*, double*,
                         Ahead*)
    void combine(double**, const double*, int, int, double*, Ahead*)
    void add_dots(double**, int, const double*, int, double*, Ahead*)
    void add_products(double**, int, double**, int, const double*, int, bint, double*, Py_ssize_t,
                      Ahead*)


cdef inline int padded(int rows) noexcept nogil:
    return (rows + PADDING - 1) // PADDING * PADDING


cdef inline void fill(double* column, int start, int stop, double value) noexcept nogil:
    cdef int i
    for i in range(start, stop):
        column[i] = value


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, whole = n - n % LANES
    cdef vec partial = splat(0)
    for i from 0 <= i < whole by LANES:
        partial = partial + load(a + i) * load(b + i)
    cdef double total = lane_sum(partial)
    for i in range(whole, n):
        total += a[i] * b[i]
    return total


cdef void mirror_lower(double* matrix, Py_ssize_t p) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(p):
        for j in range(i):
            matrix[j * p + i] = matrix[i * p + j]
