# The shift and scale that follow from a survey.

cdef int choose_scaling(const double* facts, int pitch, int k, double* center,
                        double* scale) noexcept nogil:
    """Map k surveyed columns into [-1, 1]. Return the constant column, or -1.

    Only a constant can absorb a shift. Scales are powers of two, which round nothing.
    """
    cdef int j, exponent, constant = -1
    for j in range(k - 1, -1, -1):
        if facts[LOW * pitch + j] == facts[HIGH * pitch + j] != 0:
            constant = j
    for j in range(k):
        center[j] = facts[MIDDLE * pitch + j] if constant >= 0 and j != constant else 0
        frexp(max(facts[HIGH * pitch + j] - center[j], center[j] - facts[LOW * pitch + j]),
              &exponent)
        scale[j] = ldexp(1, -max(exponent, -1000))
    if constant >= 0:
        scale[constant] = 1 / facts[LOW * pitch + constant]
    return constant


cdef void scaling_matrix(const double* center, const double* scale, int k, int constant,
                         double* matrix) noexcept nogil:
    """Fill the T for which the packed columns are X T."""
    cdef int j
    memset(matrix, 0, <size_t>k * k * sizeof(double))
    for j in range(k):
        if constant >= 0:
            matrix[constant * k + j] = -center[j] * scale[j] * scale[constant]
        matrix[j * k + j] = scale[j]


def scaling(cnp.ndarray facts, int start, int stop):
    """Return the centres, scales, matrix T and constant column for part of a survey."""
    cdef int pitch = cnp.PyArray_SIZE(facts) // SURVEY_ROWS, k = stop - start
    if not 0 <= start <= stop <= pitch:
        raise IndexError("the columns lie outside the survey")
    cdef cnp.ndarray center = zeros(k), scale = zeros(k), matrix = zeros(k, k)
    cdef int constant = choose_scaling(doubles(facts, SURVEY_ROWS * pitch) + start, pitch, k,
                                       data(center), data(scale))
    scaling_matrix(data(center), data(scale), k, constant, data(matrix))
    return center, scale, matrix, constant
