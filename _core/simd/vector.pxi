# The vector type and its functions.

cdef extern from "simd/vector_math.h" nogil:
    # Cython is told that these are numbers, so it passes their arithmetic on to C.
    ctypedef double vec
    ctypedef uint64_t bits
    enum: LANES
    bint cpu_has_avx2()
    vec splat(double)
    vec load(const void*)
    void store(double*, vec)
    bits less(vec, vec)
    bits equal(vec, vec)
    vec where(bits, vec, vec)
    vec vabs(vec)
    vec vmin(vec, vec)
    vec vmax(vec, vec)
    vec vsqrt(vec)
    double lane(vec, int)
    double lane_sum(vec)
    vec vexp(vec)
    vec exp_minus_abs(vec)
    vec one_minus_exp_minus(vec)
    vec vlog(vec)
    vec vlog1p(vec)
    vec scaled_normal_tail(vec)
