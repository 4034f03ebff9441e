# Which levels of absorbed factors carry information, and how they are linked. A "cell" is a row, or
# some rows with the same levels. `cells` is the (n, factors) int32 array of their levels.

cdef enum:                  # what a cell's outcomes are like, as bits
    ABOVE_LOWER_END = 1
    BELOW_UPPER_END = 2

cdef enum Fate:             # of a level or a cell
    KEPT
    SINGLETON
    PERFECT                 # its outcomes are all at one end, so its effect is infinite

cdef struct Tally:          # of a level's cells that are still kept
    double observations
    int above_lower_end
    int below_upper_end


cdef const int32_t* read_cells(cnp.ndarray cells, Py_ssize_t level_count) except NULL:
    cdef Py_ssize_t i
    cdef Py_ssize_t size = cnp.PyArray_SIZE(cells)
    cdef const int32_t* levels = <int32_t*>checked_data(cells, cnp.NPY_INT32, size)
    cdef uint32_t highest = 0
    for i in range(size):
        highest = max(highest, <uint32_t>levels[i])
    if cells.ndim != 2 or size == 0 or highest >= level_count:
        raise IndexError("a cell's level is out of range")
    return levels


cdef inline void add_to_tallies(Tally* tallies, const int32_t* levels, int factors, double count,
                                int kind, int sign) noexcept nogil:
    cdef int f
    for f in range(factors):
        tallies[levels[f]].observations += sign * count
        tallies[levels[f]].above_lower_end += sign * (kind & ABOVE_LOWER_END)
        tallies[levels[f]].below_upper_end += sign * (kind & BELOW_UPPER_END) // BELOW_UPPER_END


cdef inline Fate fate_of(const Tally* tally) noexcept nogil:
    if tally.observations < 1.5:    # each row that has some weight counts as one or as two
        return SINGLETON
    return KEPT if tally.above_lower_end and tally.below_upper_end else PERFECT


def prune(cnp.ndarray cells, Py_ssize_t level_count, cnp.ndarray counts, cnp.ndarray kinds):
    """Drop levels that say nothing, until none is left. Return each level's and cell's fate.

    `counts` holds each cell's observations, or is None for ones; and `kinds` its uint8 bits.
    """
    cdef const int32_t* levels = read_cells(cells, level_count)
    cdef Py_ssize_t n = len(cells)
    cdef int factors = cells.shape[1]
    cdef const double* count = NULL
    if counts is not None:
        count = doubles(counts, n)
    cdef const uint8_t* kind = <uint8_t*>checked_data(kinds, cnp.NPY_UINT8, n)
    cdef Scratch scratch = Scratch()
    cdef Tally* tallies = <Tally*>scratch.take(level_count * sizeof(Tally) // sizeof(double))
    cdef cnp.ndarray of_levels = zeros(level_count // 8 + 1).view("uint8")[:level_count]
    cdef cnp.ndarray of_cells = zeros(n // 8 + 1).view("uint8")[:n]
    cdef uint8_t* level_fates = <uint8_t*>data(of_levels)
    cdef uint8_t* cell_fates = <uint8_t*>data(of_cells)
    cdef Py_ssize_t i, level, step, sweep = 0
    cdef bint has_new_cells = False     # some level was dropped whose cells may still be kept
    cdef int f
    with nogil:
        for i in range(n):
            add_to_tallies(
                tallies, levels + i * factors, factors, count[i] if count else 1, kind[i], 1)
        while True:
            for level in range(level_count):
                if level_fates[level] == KEPT:
                    level_fates[level] = fate_of(tallies + level)
                    # A level without observations may yet have cells without weight.
                    has_new_cells |= level_fates[level] != KEPT and (
                        tallies[level].observations > 0 or count != NULL)
            if not has_new_cells:
                break
            has_new_cells = False
            # Sweeps alternate in direction, so that a chain of singletons goes in few of them.
            for step in range(n):
                i = n - 1 - step if sweep % 2 else step
                if cell_fates[i] != KEPT:
                    continue
                for f in range(factors):
                    level = levels[i * factors + f]
                    if level_fates[level] == KEPT and sweep:
                        level_fates[level] = fate_of(tallies + level)
                        has_new_cells |= level_fates[level] != KEPT
                    if level_fates[level] != KEPT:
                        cell_fates[i] = level_fates[level]
                if cell_fates[i] != KEPT:
                    add_to_tallies(tallies, levels + i * factors, factors,
                                   count[i] if count else 1, kind[i], -1)
            sweep += 1
    return of_levels, of_cells


cdef inline int root_of(int* parents, int level) noexcept nogil:
    while parents[level] != level:
        parents[level] = parents[parents[level]]
        level = parents[level]
    return level


def link_levels(cnp.ndarray cells, Py_ssize_t level_count, int first, int second,
                Py_ssize_t second_count):
    """Return, for the levels of two factors, the least `second` level that cells link them to.

    Other levels get -1. If all `second_count` levels that have cells are linked, return None.
    """
    cdef const int32_t* levels = read_cells(cells, level_count)
    cdef int factors = cells.shape[1]
    if not (0 <= first < factors and 0 <= second < factors):
        raise IndexError("there is no such factor")
    cdef cnp.ndarray result = zeros(level_count // 2 + 1).view("int32")[:level_count]
    cdef int* parents = <int*>data(result)
    cdef Py_ssize_t i
    cdef Py_ssize_t components = second_count
    cdef int own, other, root, other_root
    memset(parents, -1, level_count * sizeof(int))
    for i in range(len(cells)):
        own = levels[i * factors + second]
        other = levels[i * factors + first]
        if parents[own] < 0:
            parents[own] = own
        if parents[other] < 0:
            parents[other] = own
            continue
        root = root_of(parents, own)
        other_root = root_of(parents, other)
        if root != other_root:
            parents[max(root, other_root)] = min(root, other_root)
            components -= 1
        if components == 1:
            return None
    for i in range(level_count):
        if parents[i] >= 0:
            parents[i] = root_of(parents, i)
    return None if components == 1 else result
