# Users' arrays seen as one table of columns.

@cython.final
cdef class Table:
    """Arrays side by side: (rows,) or (rows, columns), after a leading axis if `batched`.

    A 0-d array is a constant column.
    """

    cdef View view
    cdef readonly int width
    cdef readonly Py_ssize_t samples
    cdef object arrays, storage, index

    def __init__(self, arrays, Py_ssize_t rows, bint batched=False):
        cdef cnp.ndarray array
        cdef int j, count, total = 0
        self.arrays = tuple(arrays)
        for array in self.arrays:
            total += array.shape[array.ndim - 1] if array.ndim == 2 + batched else 1
        self.allocate(total)
        self.view.rows, self.samples = rows, -1 if batched else 1
        cdef Column* column = self.view.columns
        for array in self.arrays:
            if (array.descr.kind not in b"fiub" or not cnp.PyArray_ISBEHAVED_RO(array)
                    or array.descr.kind == b"f" and cnp.PyArray_ITEMSIZE(array) not in (4, 8)):
                raise TypeError(f"a table cannot read {array.dtype}")
            if array.ndim and not (0 < array.ndim - batched <= 2 and array.shape[batched] == rows):
                raise ValueError("the arrays of a table must have one length")
            if batched and array.ndim:
                if self.samples not in (-1, array.shape[0]):
                    raise ValueError("the arrays of a batch must hold the same samples")
                self.samples = array.shape[0]
            count = array.shape[array.ndim - 1] if array.ndim == 2 + batched else 1
            for j in range(count):
                column.data = array.data + (j * array.strides[array.ndim - 1] if j else 0)
                column.stride = array.strides[batched] if array.ndim else 0
                column.sample_stride = array.strides[0] if batched and array.ndim else 0
                column.kind, column.size = array.descr.kind, cnp.PyArray_ITEMSIZE(array)
                column += 1

    cdef int allocate(self, int width) except -1:
        self.storage = zeros(width * sizeof(Column) // sizeof(double) + 1)
        self.view.columns = <Column*>data(self.storage)
        self.view.width = self.width = width
        return 0

    cdef Table copy(self):
        cdef Table other = Table.__new__(Table)
        other.view, other.width, other.samples = self.view, self.width, self.samples
        other.arrays, other.storage, other.index = self.arrays, self.storage, self.index
        return other

    def __len__(self):
        return self.view.rows

    @property
    def positions(self):
        """Where these rows lie in the arrays: a slice or an array of row numbers."""
        span = slice(self.view.first, self.view.first + self.view.rows)
        return span if self.index is None else self.index[span]

    def window(self, Py_ssize_t start, Py_ssize_t stop):
        if not 0 <= start <= stop <= self.view.rows:
            raise IndexError("the window lies outside the table")
        cdef Table other = self.copy()
        other.view.first, other.view.rows = self.view.first + start, stop - start
        return other

    def take(self, cnp.ndarray rows):
        cdef Py_ssize_t i, n = len(rows)
        cdef int64_t* wanted = <int64_t*>checked_data(rows, cnp.NPY_INT64, n)
        cdef Table other = self.copy()
        other.index = rows.copy()
        cdef int64_t* index = <int64_t*>cnp.PyArray_DATA(other.index)
        for i in range(n):
            if not 0 <= wanted[i] < self.view.rows:
                raise IndexError("a row lies outside the table")
            index[i] += self.view.first
            if self.view.index:
                index[i] = self.view.index[index[i]]
        other.view.first, other.view.rows, other.view.index = 0, n, index
        return other

    def select(self, columns):
        """Return some columns: an int picks one, and a float makes a constant one."""
        cdef Table other = self.copy()
        cdef cnp.ndarray constants = zeros(len(columns))
        cdef int j
        other.allocate(len(columns))
        other.arrays = (self.arrays, constants)
        for j, column in enumerate(columns):
            if isinstance(column, float):
                data(constants)[j] = column
                other.view.columns[j] = Column(<char*>(data(constants) + j), 0, 0, b"f", 8)
            elif 0 <= column < self.width:
                other.view.columns[j] = self.view.columns[<int>column]
            else:
                raise IndexError(f"no column {column} among {self.width}")
        return other

    def item_sizes(self):
        """Return the bytes of each floating-point column's values, and 8 for the others."""
        return [c.size if c.kind == b"f" else 8 for c in self.view.columns[:self.width]]

    def matrix(self, basis=None):
        """Return a float64 copy, column-major, of the columns that the basis covers."""
        cdef Scratch scratch = Scratch()
        cdef Basis packing = read_basis(basis, self, scratch)
        cdef double** block = scratch.columns(packing.width)
        cdef Py_ssize_t start, j, n = self.view.rows
        cdef int rows
        cdef cnp.ndarray out = zeros(packing.width, n)
        cdef double* to = data(out)
        with nogil:
            for start from 0 <= start < n by BLOCK:
                rows = min(<Py_ssize_t>BLOCK, n - start)
                pack(&self.view, &packing, start, rows, block, NULL)
                for j in range(packing.width):
                    memcpy(to + j * n + start, block[j], rows * sizeof(double))
        return out.T

    def gram(self, basis=None, weights=(), Py_ssize_t every=1):
        """Return Z'WZ over one block in `every`; W is the product of the columns `weights`."""
        cdef Scratch scratch = Scratch()
        cdef Basis packing = read_basis(basis, self, scratch)
        cdef int rows, k = packing.width, count = len(weights)
        cdef int* weight_columns = read_positions(weights, self.width, scratch)
        cdef double** block = scratch.columns(k + 1)
        cdef cnp.ndarray out = zeros(k, k)
        cdef double* to = data(out)
        cdef Py_ssize_t start, step = BLOCK * max(every, 1)
        cdef Ahead ahead = new_ahead(self, scratch)
        with nogil:
            for start from 0 <= start < self.view.rows by step:
                rows = min(<Py_ssize_t>BLOCK, self.view.rows - start)
                pack(&self.view, &packing, start, rows, block, NULL)
                pack_weight(&self.view, weight_columns, count, start, rows, block[k])
                look_ahead(&ahead, start + step)
                add_products(block, k, block, k, block[k], padded(rows), True, to, k, &ahead)
            mirror_lower(to, k)
        return out
