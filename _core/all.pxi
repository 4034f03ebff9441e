# Every kernel, as one translation unit, so that the compiler can inline across files.
# Each folder uses only those included before it.

cimport cython
cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, NAN, exp, fabs, frexp, isfinite, ldexp, log, sqrt
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cnp.import_array()

include "simd/vector.pxi"
include "simd/blocks.pxi"
include "simd/jet.pxi"

include "table/memory.pxi"
include "table/sparse.pxi"
include "table/pack.pxi"
include "table/table.pxi"
include "table/split.pxi"
include "table/effects.pxi"
include "table/scan.pxi"
include "table/scaling.pxi"

include "losses/loss.pxi"
include "losses/normal.pxi"
include "losses/identity.pxi"
include "losses/binary.pxi"
include "losses/grouped.pxi"
include "losses/bivariate.pxi"
include "losses/multinomial.pxi"
include "losses/ordered.pxi"
include "losses/normal_quadrature.pxi"
include "losses/limited.pxi"
include "losses/exponential.pxi"
include "losses/negative_binomial.pxi"

include "drivers/border.pxi"
include "drivers/plan.pxi"
include "drivers/transforms.pxi"
include "drivers/scatter.pxi"
include "drivers/driver.pxi"
include "drivers/passes.pxi"
include "drivers/score_passes.pxi"
include "drivers/level_passes.pxi"
include "drivers/predictor_passes.pxi"

include "solvers/cholesky.pxi"
include "solvers/elimination.pxi"
include "solvers/newton.pxi"
include "solvers/maximise.pxi"
include "solvers/climb.pxi"
include "solvers/sample_fitter.pxi"

include "special/hac.pxi"
include "special/discriminant.pxi"
include "special/batch_discriminant.pxi"
include "special/contrast.pxi"
include "special/batch.pxi"
include "special/cue.pxi"
include "special/fourth_moments.pxi"
include "special/firth.pxi"
include "special/introspection.pxi"
include "special/levels.pxi"
include "special/effects_system.pxi"
include "special/conditional.pxi"
include "special/few_clusters.pxi"
