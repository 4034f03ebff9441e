# Checked access to NumPy arrays, and scratch memory.

cdef void* checked_data(cnp.ndarray array, int dtype, Py_ssize_t size) except NULL:
    """Return the memory of a C-contiguous array, after checking its type and size."""
    if array is None or cnp.PyArray_TYPE(array) != dtype or not cnp.PyArray_ISCARRAY_RO(array):
        raise TypeError("a kernel was given an array of the wrong type or layout")
    if cnp.PyArray_SIZE(array) != size:
        raise ValueError(f"a kernel needs {size} values, not {cnp.PyArray_SIZE(array)}")
    return cnp.PyArray_DATA(array)


cdef double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    """Return the memory of a caller's array, which must hold `size` float64 values."""
    return <double*>checked_data(array, cnp.NPY_DOUBLE, size)


cdef cnp.ndarray zeros(Py_ssize_t rows, Py_ssize_t columns=-1):
    """Return a new float64 vector or, given `columns`, a row-major matrix."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_ZEROS(1 if columns < 0 else 2, shape, cnp.NPY_DOUBLE, 0)


cdef inline double* data(cnp.ndarray array) noexcept:
    """Return the memory of an array that `zeros` made, which needs no check."""
    return <double*>cnp.PyArray_DATA(array)


cdef cnp.ndarray copied(const double* values, Py_ssize_t rows, Py_ssize_t columns=-1):
    """Return a new vector or matrix that holds these values."""
    cdef cnp.ndarray array = zeros(rows, columns)
    memcpy(data(array), values, rows * (1 if columns < 0 else columns) * sizeof(double))
    return array


cdef class Scratch:
    """Hands out zeroed memory that lives as long as this object."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef double* take(self, Py_ssize_t count) except NULL:
        """Return room for `count` doubles, or as many pointers, at the start of a cache line."""
        cdef cnp.ndarray array = zeros(count + CACHE_LINE // sizeof(double))
        self.arrays.append(array)
        return <double*>((<size_t>data(array) + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)

    cdef double** columns(self, Py_ssize_t count) except NULL:
        """Return pointers to the columns of a new block. They lie PITCH apart."""
        cdef double* block = self.take(count * (PITCH + 1))
        cdef double** pointers = <double**>(block + count * PITCH)
        cdef Py_ssize_t j
        for j in range(count):
            pointers[j] = block + j * PITCH
        return pointers
