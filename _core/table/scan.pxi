# The scan: one pass over every value, which gives the column statistics.

cdef enum:                  # the rows of the array of column statistics
    LOW                     # the least value
    HIGH                    # the greatest value
    TOTAL                   # the sum, in which a NaN or an infinity shows
    FRACTION                # 1 if some value is not a whole number, else 0
    MIDDLE                  # the median of a few rows
    STATISTIC_COUNT

cdef enum:
    MEDIAN_ROWS = 9         # enough that a few outliers cannot move their median far
    ROWS_PER_PREFETCH = 64  # two requests for each column; packing makes the others

# Adding this to a smaller positive number rounds it to a whole one.
cdef const double WHOLE_ROUNDER = 2.0 ** 52

cdef struct RunningStatistics:  # of one column, with each lane kept apart
    double[LANES] low
    double[LANES] high
    double[LANES] total
    double[LANES] fraction      # summed distances from whole numbers


cdef RunningStatistics* new_running_statistics(int width, Scratch scratch) except NULL:
    return <RunningStatistics*>scratch.take(width * sizeof(RunningStatistics) // sizeof(double))


cdef double rough_median(const View* view, int j) noexcept nogil:
    """Return the median of column j over a few evenly spaced rows."""
    cdef double[PADDING] values
    cdef int64_t[MEDIAN_ROWS] row_numbers
    cdef double smaller
    cdef int i, later
    for i in range(MEDIAN_ROWS):
        row_numbers[i] = view.first + (2 * i + 1) * view.rows // (2 * MEDIAN_ROWS)
        if view.row_numbers:
            row_numbers[i] = view.row_numbers[row_numbers[i]]
    cdef View few = View(columns=view.columns, width=view.width, first=0, rows=MEDIAN_ROWS,
                         row_numbers=&row_numbers[0], sample=view.sample)
    pack_column(&few, j, 0, MEDIAN_ROWS, 0, 1, values)
    # A selection sort, as far as the median.
    for i in range(MEDIAN_ROWS // 2 + 1):
        for later in range(i + 1, MEDIAN_ROWS):
            smaller = min(values[i], values[later])
            values[later] = max(values[i], values[later])
            values[i] = smaller
    return values[MEDIAN_ROWS // 2]


cdef void scan_view(const View* view, const Packing* identity, double** block,
                    RunningStatistics* running, Prefetcher* prefetcher,
                    double* statistics) noexcept nogil:
    """Fill the (STATISTIC_COUNT, width) statistics. `block` and `running` are scratch memory."""
    cdef int i, j, rows
    cdef int k = identity.width
    cdef Py_ssize_t start
    cdef vec x, y, low, high, total, fraction
    cdef RunningStatistics* column
    for j in range(k):
        column = running + j
        fill(column.low, 0, LANES, INFINITY)
        fill(column.high, 0, LANES, -INFINITY)
        fill(column.total, 0, LANES, 0)
        fill(column.fraction, 0, LANES, 0)
    for start from 0 <= start < view.rows by BLOCK:
        rows = min(<Py_ssize_t>BLOCK, view.rows - start)
        start_prefetch(prefetcher, start + BLOCK)
        pack(view, identity, start, rows, block, prefetcher)
        for j in range(k):
            column = running + j
            low = load(column.low)
            high = load(column.high)
            total = load(column.total)
            fraction = load(column.fraction)
            for i from 0 <= i < padded(rows) by 2 * LANES:
                if i % ROWS_PER_PREFETCH == 0:
                    prefetch(prefetcher)
                x = load(block[j] + i)
                y = load(block[j] + i + LANES)
                low = vmin(vmin(x, y), low)
                high = vmax(vmax(x, y), high)
                total = total + (x + y)
            # One fraction is enough to know, so most columns skip this loop.
            if lane_sum(fraction) == 0:
                for i from 0 <= i < padded(rows) by LANES:
                    x = vabs(load(block[j] + i))
                    fraction = fraction + vabs((x + WHOLE_ROUNDER) - WHOLE_ROUNDER - x)
            store(column.low, low)
            store(column.high, high)
            store(column.total, total)
            store(column.fraction, fraction)
            # The padding repeats the last row, which must count only once.
            column.total[0] -= (padded(rows) - rows) * block[j][rows - 1]
    for j in range(k):
        column = running + j
        for i in range(1, LANES):
            column.low[0] = min(column.low[0], column.low[i])
            column.high[0] = max(column.high[0], column.high[i])
        statistics[LOW * k + j] = column.low[0]
        statistics[HIGH * k + j] = column.high[0]
        statistics[TOTAL * k + j] = lane_sum(load(column.total))
        statistics[FRACTION * k + j] = lane_sum(load(column.fraction)) != 0
        statistics[MIDDLE * k + j] = rough_median(view, j) if view.rows else 0


cdef void scan_group(const View* view, const Group* group, int width, double* counts,
                     double* statistics) noexcept nogil:
    """Fill the statistics of a group's columns. `counts` holds two zeros for each of its slots.

    Their median is left at 0, so that they are not centred.
    """
    cdef const Entries* entries = group.entries
    cdef Py_ssize_t i
    cdef int64_t row, position
    cdef double value
    cdef int slot, j
    for slot in range(entries.slot_count):
        if group.column[slot] >= 0:
            statistics[LOW * width + group.column[slot]] = INFINITY
            statistics[HIGH * width + group.column[slot]] = -INFINITY
    for i in range(view.rows):
        row = row_in_arrays(view, i)
        for position in range(first_entry(entries, row), first_entry(entries, row + 1)):
            slot = entries.slots[position]
            if <uint32_t>slot >= <uint32_t>entries.slot_count:
                if slot == MISSING:
                    statistics[TOTAL * width + group.first_column] = NAN
                continue
            value = entry_value(entries, position)
            j = group.column[slot]
            # Most entries are 1, and those need only be counted.
            if value == 1:
                counts[2 * slot] += 1
            elif j >= 0:
                counts[2 * slot + 1] += 1
                add_to_statistics(statistics + j, width, value, 1)
    for slot in range(entries.slot_count):
        j = group.column[slot]
        if j >= 0:
            add_to_statistics(statistics + j, width, 1, counts[2 * slot])
            add_to_statistics(
                statistics + j, width, 0, view.rows - counts[2 * slot] - counts[2 * slot + 1])


cdef inline void add_to_statistics(double* column, int width, double value,
                                   double times) noexcept nogil:
    cdef double size = fabs(value)
    if times > 0:
        column[LOW * width] = min(value, column[LOW * width])
        column[HIGH * width] = max(value, column[HIGH * width])
        column[TOTAL * width] += value * times
        if size < WHOLE_ROUNDER and (size + WHOLE_ROUNDER) - WHOLE_ROUNDER != size:
            column[FRACTION * width] = 1


cdef cnp.ndarray scan_sparse(Table table):
    """Scan the dense columns by blocks, and the sparse ones by their entries."""
    cdef Scratch scratch = Scratch()
    cdef Packing identity = identity_packing(table.width, scratch)
    cdef Split split
    make_split(&split, &table.view, &identity, 0, scratch)
    cdef int g, j
    dense = [j for j in range(table.width) if split.place[j] >= 0]
    cdef cnp.ndarray result = zeros(STATISTIC_COUNT, table.width)
    result[:, dense] = scan_dense(table.select(dense))
    cdef double* out = data(result)
    cdef double* counts
    for g in range(split.group_count):
        counts = scratch.take(2 * <Py_ssize_t>split.groups[g].entries.slot_count)
        with nogil:
            scan_group(&table.view, split.groups + g, table.width, counts, out)
    return result


def scan(Table table not None):
    """Return the column statistics, as a (5, width) array.

    Its rows are the least value, the greatest, the sum, whether any value is fractional, and a
    rough median. A NaN or an infinity shows in the sum; for a missing level, in that of its
    factor's first column.
    """
    return scan_sparse(table) if table.sparse_parts else scan_dense(table)


cdef cnp.ndarray scan_dense(Table table):
    cdef Scratch scratch = Scratch()
    cdef Packing identity = identity_packing(table.width, scratch)
    cdef double** block = scratch.columns(table.width)
    cdef RunningStatistics* running = new_running_statistics(table.width, scratch)
    cdef cnp.ndarray result = zeros(STATISTIC_COUNT, table.width)
    cdef double* out = data(result)
    cdef Prefetcher prefetcher = new_prefetcher(table, scratch)
    with nogil:
        scan_view(&table.view, &identity, block, running, &prefetcher, out)
    return result
