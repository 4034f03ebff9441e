# The layout of a Hessian. A factor's dummies never share a row, so their own block is diagonal.
# If they are "eliminated", only the other parameters have a row of p values, and one more row holds
# the diagonal at the dummies' places. With none eliminated, that is the plain p x p matrix.

cdef struct Border:
    Py_ssize_t p
    Py_ssize_t first        # the eliminated parameters are `count` from this one on
    Py_ssize_t count


cdef Border read_border(Py_ssize_t p, eliminated) except *:
    """Read a range of parameters, or None."""
    if not eliminated:
        return Border(p=p, first=0, count=0)
    if not (0 <= eliminated.start < eliminated.stop <= p and eliminated.step == 1):
        raise IndexError("the eliminated parameters lie outside theta")
    return Border(p=p, first=eliminated.start, count=len(eliminated))


cdef inline bint is_eliminated(const Border* border, Py_ssize_t j) noexcept nogil:
    return border.first <= j < border.first + border.count


cdef inline double* hessian_row(const Border* border, double* neg_hessian,
                                Py_ssize_t j) noexcept nogil:
    """Return parameter j's row; for an eliminated one, the row of the diagonal."""
    if is_eliminated(border, j):
        return neg_hessian + (border.p - border.count) * border.p
    return neg_hessian + (j if j < border.first else j - border.count) * border.p


cdef inline Py_ssize_t count_sums(Py_ssize_t p, bint with_hessian) noexcept nogil:
    """Return the length of the sums: the value, the gradient, then perhaps minus the Hessian."""
    return 1 + p + (p * p if with_hessian else 0)


cdef inline Py_ssize_t count_bordered_sums(const Border* border, bint with_hessian) noexcept nogil:
    """Return the same for a Hessian of this layout."""
    cdef Py_ssize_t rows = border.p - border.count + (border.count > 0)
    return 1 + border.p + (rows * border.p if with_hessian else 0)
