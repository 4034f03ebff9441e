# Jets carry exact derivatives through formulas that are too long to differentiate by hand.

cdef extern from "simd/jet.h" nogil:
    ctypedef struct Jet:
        vec value
        vec[3] gradient
        vec[6] hessian
    Jet constant(vec value)
    Jet variable(vec value, int predictor)
    Jet chain(Jet x, vec f, vec df, vec d2f)
    Jet weighted_sum(vec u, Jet x, vec v, Jet y)
    Jet plus(Jet x, Jet y)
    Jet minus(Jet x, Jet y)
    Jet scaled(vec u, Jet x)
    Jet times(Jet x, Jet y)
    Jet jet_where(bits test, Jet x, Jet y)
    Jet jet_exp(Jet x)
    Jet jet_log(Jet x)
