# Families too intricate to differentiate by hand are written on jets.

cdef extern from "simd/jet.h" nogil:
    ctypedef struct Jet:
        vec value
        vec[3] first
        vec[6] second
    Jet constant(vec)
    Jet variable(vec, int)
    Jet chain(Jet, vec, vec, vec)
    Jet mix(vec, Jet, vec, Jet)
    Jet plus(Jet, Jet)
    Jet minus(Jet, Jet)
    Jet scaled(vec, Jet)
    Jet times(Jet, Jet)
    Jet jet_exp(Jet)
    Jet jet_log(Jet)
