# A `vec` holds LANES doubles, one for each of as many rows. The headers describe each function.

cdef extern from "simd/vector_math.h" nogil:
    # Cython is told that these are numbers, so it passes their arithmetic on to C.
    ctypedef double vec
    ctypedef uint64_t bits
    enum: LANES
    bint cpu_has_avx2()

    vec splat(double x)
    vec load(const void* source)
    void store(double* out, vec x)
    double lane(vec x, int which)
    double lane_sum(vec x)

    bits less(vec a, vec b)
    bits equal(vec a, vec b)
    bint any_lane(bits test)
    vec where(bits test, vec if_true, vec if_false)

    vec vabs(vec x)
    vec vmin(vec a, vec b)
    vec vmax(vec a, vec b)
    vec vsqrt(vec x)
    vec vexp(vec x)
    vec vlog(vec x)
    vec vlog1p(vec x)
    vec exp_minus_abs(vec x)
    vec one_minus_exp_minus(vec x)
    vec scaled_normal_tail(vec x)
