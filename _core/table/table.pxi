# Users' arrays seen as one table of columns, read a block at a time and never copied.

cdef inline int count_columns(cnp.ndarray array, bint batched) noexcept:
    return array.shape[array.ndim - 1] if array.ndim == 2 + batched else 1


cdef bint is_readable(cnp.ndarray array) except -1:
    """Return whether `pack_column` knows the array's type, byte order and alignment."""
    if array.descr.kind not in b"fiub" or not cnp.PyArray_ISBEHAVED_RO(array):
        return False
    return array.descr.kind != b"f" or cnp.PyArray_ITEMSIZE(array) in (4, 8)


cdef inline as_part(given):
    """Return an array as it is, and sparse columns as a pair of those and their slots."""
    if isinstance(given, cnp.ndarray):
        return given
    if isinstance(given, SparseColumns):
        return given, range(given.count)
    if isinstance(given, tuple):
        sparse, slots = given
        return sparse, slots if isinstance(slots, range) else tuple(slots)
    raise TypeError(f"a table cannot read {type(given).__name__}")


cdef int copy_packed(const View* view, const Packing* packing, const int* places, double* out,
                     Scratch scratch) except -1:
    """Write each packed column j to row places[j] of `out`, or without `places` to row j."""
    cdef double** block = scratch.columns(packing.width)
    cdef Py_ssize_t start, j
    cdef int rows
    with nogil:
        for start from 0 <= start < view.rows by BLOCK:
            rows = min(<Py_ssize_t>BLOCK, view.rows - start)
            pack(view, packing, start, rows, block, NULL)
            for j in range(packing.width):
                memcpy(out + (places[j] if places else j) * view.rows + start, block[j],
                       rows * sizeof(double))
    return 0


@cython.final
cdef class Table:
    """Arrays side by side: (rows,) or (rows, columns), after an axis of samples if `batched`.

    A 0-d array is a constant column. In place of an array there may be `SparseColumns`, or a pair
    of those and the slots that are wanted of them.
    """

    cdef View view
    cdef readonly int width
    cdef readonly Py_ssize_t samples
    cdef readonly list sparse_parts     # the SparseColumns among the arrays
    # These three own the memory that `view` points to.
    cdef object arrays
    cdef object column_storage
    cdef object row_numbers

    def __init__(self, arrays, Py_ssize_t rows, bint batched=False):
        cdef int width = 0
        self.arrays = tuple([as_part(each) for each in arrays])
        self.sparse_parts = []
        for part in self.arrays:
            width += len(part[1]) if type(part) is tuple else count_columns(part, batched)
        self.allocate_columns(width)
        self.view.rows = rows
        self.samples = -1 if batched else 1     # -1 until an array tells
        cdef Column* column = self.view.columns
        for part in self.arrays:
            if type(part) is not tuple:
                column += self.add_array(part, batched, column)
            elif batched:
                raise TypeError("a batch cannot hold sparse columns")
            else:
                column += self.add_sparse(part[0], part[1], column)

    cdef int add_array(self, cnp.ndarray array, bint batched, Column* columns) except -1:
        """Describe an array's columns, and return how many there are."""
        cdef int j
        cdef int row_axis = 1 if batched else 0
        if not is_readable(array):
            raise TypeError(f"a table cannot read {array.dtype}")
        if array.ndim and not (0 < array.ndim - row_axis <= 2
                               and array.shape[row_axis] == self.view.rows):
            raise ValueError("the arrays of a table must have one length")
        if batched and array.ndim:
            if self.samples not in (-1, array.shape[0]):
                raise ValueError("the arrays of a batch must hold the same samples")
            self.samples = array.shape[0]
        for j in range(count_columns(array, batched)):
            columns[j].data = array.data + (j * array.strides[array.ndim - 1] if j else 0)
            columns[j].stride = array.strides[row_axis] if array.ndim else 0
            columns[j].sample_stride = array.strides[0] if batched and array.ndim else 0
            columns[j].kind = array.descr.kind
            columns[j].size = cnp.PyArray_ITEMSIZE(array)
        return count_columns(array, batched)

    cdef int add_sparse(self, SparseColumns sparse, slots, Column* columns) except -1:
        """Do the same for some slots of sparse columns."""
        cdef int j, slot
        if sparse is None or sparse.entries.slots == NULL or sparse.rows != self.view.rows:
            raise ValueError("the arrays of a table must have one length")
        if not sparse.is_canonical:
            raise ValueError("the entries of each row must be in order, and none repeated")
        if sparse not in self.sparse_parts:
            self.sparse_parts.append(sparse)
        for j, slot in enumerate(slots):
            if not 0 <= slot < sparse.entries.slot_count:
                raise IndexError(f"no slot {slot} among {sparse.count}")
            columns[j].entries = &sparse.entries
            columns[j].slot = slot
            columns[j].size = sizeof(double)
        return len(slots)

    cdef int allocate_columns(self, int width) except -1:
        self.column_storage = zeros(width * sizeof(Column) // sizeof(double) + 1)
        self.view.columns = <Column*>data(self.column_storage)
        self.view.width = width
        self.width = width
        return 0

    cdef Table shallow_copy(self):
        cdef Table other = Table.__new__(Table)
        other.view = self.view
        other.width = self.width
        other.samples = self.samples
        other.arrays = self.arrays
        other.sparse_parts = self.sparse_parts
        other.column_storage = self.column_storage
        other.row_numbers = self.row_numbers
        return other

    def __len__(self):
        return self.view.rows

    @property
    def positions(self):
        """Where these rows lie in the arrays: a slice or an array of row numbers."""
        span = slice(self.view.first, self.view.first + self.view.rows)
        return span if self.row_numbers is None else self.row_numbers[span]

    def window(self, Py_ssize_t start, Py_ssize_t stop):
        """Return the table of the rows from `start` up to `stop`."""
        if not 0 <= start <= stop <= self.view.rows:
            raise IndexError("the window lies outside the table")
        cdef Table other = self.shallow_copy()
        other.view.first = self.view.first + start
        other.view.rows = stop - start
        return other

    def take(self, cnp.ndarray rows):
        """Return the table of the rows whose int64 numbers are given, in that order."""
        cdef Py_ssize_t i
        cdef Py_ssize_t n = len(rows)
        cdef int64_t* wanted = <int64_t*>checked_data(rows, cnp.NPY_INT64, n)
        cdef Table other = self.shallow_copy()
        other.row_numbers = rows.copy()
        cdef int64_t* row_numbers = <int64_t*>cnp.PyArray_DATA(other.row_numbers)
        for i in range(n):
            if not 0 <= wanted[i] < self.view.rows:
                raise IndexError("a row lies outside the table")
            row_numbers[i] += self.view.first
            if self.view.row_numbers:
                row_numbers[i] = self.view.row_numbers[row_numbers[i]]
        other.view.first = 0
        other.view.rows = n
        other.view.row_numbers = row_numbers
        return other

    def select(self, columns):
        """Return the table of some columns: an int picks one, and a float makes a constant one."""
        cdef Table other = self.shallow_copy()
        cdef cnp.ndarray constants = zeros(len(columns))
        cdef int j
        other.allocate_columns(len(columns))
        other.arrays = (self.arrays, constants)
        for j, column in enumerate(columns):
            if isinstance(column, float):
                data(constants)[j] = column
                other.view.columns[j] = Column(
                    data=<char*>(data(constants) + j), stride=0, sample_stride=0, kind=b"f", size=8,
                    entries=NULL, slot=0, effects=NULL, effect_column=0)
            elif 0 <= column < self.width:
                other.view.columns[j] = self.view.columns[<int>column]
            else:
                raise IndexError(f"no column {column} among {self.width}")
        return other

    def sparsity(self):
        """Return each column's position in `sparse_parts`, or -1 if it is dense; and its slot."""
        cdef cnp.ndarray result = zeros(2, self.width)
        cdef const Entries* entries
        cdef int j
        cdef int part = -1
        for j in range(self.width):
            entries = self.view.columns[j].entries
            if entries == NULL or self.view.columns[j].effects:
                part = -1
            elif part < 0 or entries != self.view.columns[j - 1].entries:
                part = 0
                while entries != &(<SparseColumns>self.sparse_parts[part]).entries:
                    part += 1
            data(result)[j] = part
            data(result)[self.width + j] = self.view.columns[j].slot
        return result.astype("int64")

    def item_sizes(self):
        """Return the bytes of each floating-point column's values, and 8 for the others."""
        return [column.size if column.kind == b"f" else 8
                for column in self.view.columns[:self.width]]

    def matrix(self, packing=None):
        """Return the packed columns as a column-major float64 array."""
        cdef Scratch scratch = Scratch()
        cdef Packing layout = read_packing(packing, self, scratch)
        cdef cnp.ndarray result = zeros(layout.width, self.view.rows)
        if self.sparse_parts:
            copy_entries(self, &layout, data(result), scratch)
        else:
            copy_packed(&self.view, &layout, NULL, data(result), scratch)
        return result.T

    def gram(self, packing=None, weights=(), Py_ssize_t every=1):
        """Return Z'WZ over one block in `every`.

        Z holds the packed columns, and W is the product of the columns `weights`.
        """
        cdef Scratch scratch = Scratch()
        cdef Packing layout = read_packing(packing, self, scratch)
        cdef int rows
        cdef int k = layout.width
        cdef int weight_count = len(weights)
        cdef int* weight_columns = read_positions(weights, self.width, scratch)
        cdef double** block = scratch.columns(k + 1)
        cdef double* weight = block[k]
        cdef cnp.ndarray result = zeros(k, k)
        cdef double* out = data(result)
        cdef Py_ssize_t start
        cdef Py_ssize_t step = BLOCK * max(every, 1)
        cdef Prefetcher prefetcher = new_prefetcher(self, scratch)
        with nogil:
            for start from 0 <= start < self.view.rows by step:
                rows = min(<Py_ssize_t>BLOCK, self.view.rows - start)
                pack(&self.view, &layout, start, rows, block, NULL)
                pack_weight(&self.view, weight_columns, weight_count, start, rows, weight)
                start_prefetch(&prefetcher, start + step)
                add_products(block, k, block, k, weight, padded(rows), True, out, k, &prefetcher)
            mirror_lower(out, k)
        return result
