"""The saved records of the layers below. Each family of models declares those of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastlogit._core import SparseColumns, Table
from fastlogit._data.absorbed import Absorption, Link, Workspace
from fastlogit._data.formula.terms import Terms
from fastlogit._data.sample import Design, Sample, Vector
from fastlogit._data.sources.base import MemorySource
from fastlogit._data.sources.partitions import is_dask
from fastlogit._data.sparse import DENSE, at_positions, own_blocks
from fastlogit._estimation.basis import Basis
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.clusters import Groups
from fastlogit._inference.covariance.hac import HAC
from fastlogit._inference.covariance.pairs import PairWeights
from fastlogit._inference.covariance.sandwich import Covariance
from fastlogit._inference.covariance.settings import CovarianceSettings
from fastlogit._inference.few_clusters.bias_reduced import Satterthwaite
from fastlogit._optimize.low_rank import LowRankUpdate
from fastlogit._util.types import Array
from fastlogit.families import Family
from fastlogit.families._density import family_fields, family_from_fields

from .records import Rows, register, saved_as


def _write_table(source: MemorySource) -> dict[str, Any]:
    """Write the rows in use, and their positions among the rows given if some were dropped."""
    table = source.table
    positions = table.positions
    fields = {
        "positions": None if isinstance(positions, slice) else positions,
        "extras": source.extras,
    }
    if not table.sparse_parts:
        return {"values": table.matrix(), **fields}
    own = Table(own_blocks(table), len(table))
    parts, slots = own.sparsity()
    dense = own.select(np.flatnonzero(parts == DENSE).tolist()).matrix()
    return {"values": dense, **fields, "sparse": own.sparse_parts, "parts": parts, "slots": slots}


def _read_table(
    values: Array,
    positions: Array | None,
    extras: dict[Any, Any],
    sparse: Sequence[SparseColumns] = (),
    parts: Any = None,
    slots: Any = None,
) -> MemorySource:
    """Take the dense columns as `values`; and if some are sparse, each column's part and slot."""
    table = Table([values, *sparse], len(values))
    if sparse:
        firsts = np.cumsum([values.shape[1], *(each.count for each in sparse)])
        is_dense = parts == DENSE
        table = table.select(
            np.where(is_dense, is_dense.cumsum() - 1, firsts[parts] + slots).tolist()
        )
    return MemorySource(table if positions is None else at_positions(table, positions), extras)


def _write_sparse(columns: SparseColumns) -> dict[str, Any]:
    return {
        "count": columns.count,
        "slots": columns.slots,
        "values": columns.values,
        "row_starts": columns.row_starts,
    }


def _write_low_rank(matrix: LowRankUpdate) -> dict[str, Any]:
    return {"base": matrix.base, "left": matrix.left, "right": matrix.right}


def _write_sample(sample: Sample) -> dict[str, Any]:
    in_memory = isinstance(sample.row_source, MemorySource)
    return {
        "designs": sample.designs,
        "vectors": sample.vectors,
        "statistics": sample.statistics,
        "rows": sample.rows,
        "dropped": sample.dropped,
        "labelled": sample.labelled,
        "formula": sample.formula,
        "is_subset": sample.is_subset,
        "table": Rows(sample.row_source if in_memory else None),
        "row_labels": Rows(sample.row_labels),
    } | ({} if sample.absorbed is None else {"absorbed": sample.absorbed})


def _write_absorption(absorption: Absorption) -> dict[str, Any]:
    return {
        "roles": absorption.roles,
        "ends": absorption.ends,
        "is_kept": absorption.is_kept,
        "links": list(absorption.links),
        "singletons": absorption.singletons,
        "perfect": absorption.perfect,
        "weight_at_ends": absorption.weight_at_ends,
    }


def _read_absorption(**fields: Any) -> Absorption:
    return Absorption(workspace=Workspace(), **fields)


def _read_sample(table: MemorySource | None, **fields: Any) -> Sample:
    return Sample(row_source=table, **fields)


def _write_covariance_settings(settings: CovarianceSettings) -> dict[str, Any]:
    # The ids of a stream are a name or a Dask series, which are of no use without the stream.
    ids = [] if settings.groups is None else settings.groups.ids
    in_memory = [column for column in ids if not isinstance(column, str) and not is_dask(column)]
    return {
        "kind": settings.kind,
        "alias": settings.alias,
        "center": settings.center,
        "use_correction": settings.use_correction,
        "df_correction": settings.df_correction,
        "hac": settings.hac,
        "bandwidth_rule": settings.bandwidth_rule,
        "cluster_counts": settings.cluster_counts,
        "groups": Rows(in_memory or None),
        "group_names": list(settings.group_names),
        "adjustment": settings.adjustment,
        "pairs": Rows(None if settings.pairs is None else list(settings.pairs)),
    }


def _read_covariance_settings(
    groups: list[Any] | None, pairs: list[Any] | None = None, **fields: Any
) -> CovarianceSettings:
    return CovarianceSettings(
        groups=None if groups is None else Groups(groups),
        pairs=None if pairs is None else PairWeights(*pairs),
        **fields,
    )


register("absorption", Absorption, _write_absorption, _read_absorption)
saved_as("link", factor="factor", partner="partner", components="components", labels="labels")(Link)
register("sample", Sample, _write_sample, _read_sample)
register(
    "covariance_settings", CovarianceSettings, _write_covariance_settings, _read_covariance_settings
)
register("family", Family, family_fields, family_from_fields, subclasses=True)
saved_as(
    "terms",
    optional_keys=("hidden", "caveats", "code", "derived", "optional", "categories"),
    terms="terms",
    variables="variables",
    context="context",
    hidden="hidden",
    caveats="caveats",
    code="code",
    derived="derived",
    optional="optional",
    categories="categories",
    transforms="state",
    levels="levels",
    names="names",
    direct="direct",
)(Terms)
register("table", MemorySource, _write_table, _read_table)
register("sparse_columns", SparseColumns, _write_sparse, SparseColumns)
register("low_rank_update", LowRankUpdate, _write_low_rank, LowRankUpdate, subclasses=True)
saved_as(
    "design",
    start="start",
    columns="inputs",
    kept="kept",
    named="named",
    implied_constant="implied_constant",
    terms="terms",
)(Design)
saved_as(
    "vector",
    column="column",
    name="name",
    levels="levels",
    terms="terms",
    ids="ids",
    optional_keys=["ids"],
)(Vector)
saved_as(
    "basis", center="center", scale="scale", mix="mix", matrix="matrix", constants="constants"
)(Basis)
saved_as("hac", kernel="kernel", bandwidth="bandwidth", prewhiten="prewhiten")(HAC)
saved_as("covariance", settings="settings", matrix="matrix", notes="notes", degrees="degrees")(
    Covariance
)
saved_as("satterthwaite", own="own", shared="shared", kernel="kernel")(Satterthwaite)
saved_as(
    "fit",
    theta="theta",
    value="value",
    bread="bread",
    model_cov="model_cov",
    details="details",
    status="status",
    iterations="iterations",
    decrement="decrement",
    dispersion="dispersion",
    notes="notes",
    unidentified="unidentified",
    rivals="rivals",
    effects="effects",
    optional_keys=["effects"],
)(Fit)
