# What a family sees: a block of linear indices and outcomes, and nothing of X.

cdef struct Block:
    int rows                # a multiple of PADDING
    int indices
    bint expected           # give the expected curvature, for families without a finite support
    const double* option
    double** index
    double** outcome
    # A row's value is term + log(factor), so that a block needs only one logarithm.
    double* term
    double* factor          # never negative, and on one side of 1 throughout the block
    double** slope          # first derivatives in the indices
    double** curve          # minus the second derivatives, at pair(a, b)

ctypedef void (*Evaluate)(Block*) noexcept nogil
ctypedef void (*SetLevel)(Block*, int level) noexcept nogil


@cython.final
cdef class Family:
    cdef Evaluate evaluate
    cdef SetLevel set_level
    cdef int indices        # 0 for any number
    cdef int outcomes
    cdef int options
    cdef bint banded        # past the first index, only neighbours interact


cdef dict FAMILIES = {}


cdef void set_class_code(Block* b, int level) noexcept nogil:
    fill(b.outcome[0], 0, b.rows, level)


cdef register(str name, Evaluate evaluate, int indices=1, int outcomes=1, int options=0,
              bint banded=False, SetLevel set_level=set_class_code):
    cdef Family family = Family()
    family.evaluate, family.indices, family.banded = evaluate, indices, banded
    family.outcomes, family.options = outcomes, options
    family.set_level = set_level
    FAMILIES[name] = family


cdef inline int pair(int a, int b) noexcept nogil:
    """Return the place of (a, b), for a >= b, in a packed triangle."""
    return a * (a + 1) // 2 + b


cdef inline void put(Block* b, int i, vec term, vec factor, vec slope, vec curve) noexcept nogil:
    store(b.term + i, term)
    store(b.factor + i, factor)
    store(b.slope[0] + i, slope)
    store(b.curve[0] + i, curve)


cdef inline void put_jet(Block* b, int i, Jet x, int indices) noexcept nogil:
    cdef int a
    store(b.term + i, x.value)
    store(b.factor + i, splat(1))
    for a in range(indices):
        store(b.slope[a] + i, x.gradient[a])
    for a in range(pair(indices, 0)):
        store(b.curve[a] + i, -x.hessian[a])
