"""A user's choice of covariance, in statsmodels' words or in linearmodels'."""

from collections.abc import Mapping
from typing import Any

from fastlogit._data.groups import group_names, read_groups
from fastlogit._data.sample import Sample
from fastlogit._util.errors import check_choice, check_count, refuse_keywords

from .clusters import Groups
from .hac import HAC, bandwidth_for_lags, from_linearmodels
from .pairs import read_pair_weights
from .settings import NONROBUST, CovarianceSettings

_KEYWORDS: dict[str, tuple[str, ...]] = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "HC2": (),
    "HC3": (),
    "cluster": ("groups", "use_correction", "df_correction"),
    "CR2": ("groups",),
    "CR3": ("groups",),
    "HAC": ("maxlags", "bandwidth", "kernel", "prewhiten", "use_correction"),
    "pairs": ("weights", "use_correction"),
}
_BY_LOWER_CASE = {kind.lower(): kind for kind in _KEYWORDS}


def read_covariance(
    sample: Sample, cov_type: str | None, keywords: Mapping[str, Any] | None, default: str
) -> CovarianceSettings:
    """Check a choice in statsmodels' words."""
    has_sampling_weights = "sample_weights" in sample.vectors
    if cov_type is None and not keywords and default == "nonrobust" and not has_sampling_weights:
        return NONROBUST  # the usual case, in which small fits would notice the checks below
    if cov_type is None:
        cov_type = "HC0" if has_sampling_weights and default == "nonrobust" else default
    kind = _BY_LOWER_CASE.get(str(cov_type).lower(), cov_type)
    check_choice("cov_type", kind, _KEYWORDS)
    if has_sampling_weights and kind == "nonrobust":
        raise ValueError("sample_weights need a robust covariance, not cov_type='nonrobust'")
    given = dict(keywords or {})
    refuse_keywords(given.keys() - _KEYWORDS[kind], _KEYWORDS[kind], f"cov_type={kind!r}")
    if kind == "HAC":
        return _hac(sample, **given)
    if kind == "cluster":
        return _cluster(sample, **given)
    if kind in ("CR2", "CR3"):
        return _adjusted_cluster(sample, kind, **given)
    if kind == "pairs":
        return _pairs(sample, **given)
    return CovarianceSettings(kind)


def _pairs(sample: Sample, weights: Any = None, use_correction: bool = False) -> CovarianceSettings:
    if weights is None:
        raise ValueError("cov_type='pairs' needs weights, as in cov_kwds={'weights': matrix}")
    pairs = read_pair_weights(sample, weights)
    return CovarianceSettings("pairs", use_correction=bool(use_correction), pairs=pairs)


def _cluster(
    sample: Sample, groups: Any = None, use_correction: Any = True, df_correction: bool = True
) -> CovarianceSettings:
    if groups is None:
        raise ValueError("cov_type='cluster' needs groups, as in cov_kwds={'groups': ids}")
    ids = read_groups(sample, groups)
    check_choice("use_correction", use_correction, (True, False, "groups"))
    return CovarianceSettings(
        "cluster",
        groups=Groups(ids),
        group_names=group_names(groups),
        use_correction="groups" if use_correction == "groups" else bool(use_correction),
        df_correction=df_correction,
    )


def _adjusted_cluster(sample: Sample, kind: str, groups: Any = None) -> CovarianceSettings:
    if groups is None:
        raise ValueError(f"cov_type={kind!r} needs groups, as in cov_kwds={{'groups': ids}}")
    settings = _cluster(sample, groups)
    if settings.groups is not None and len(settings.groups.ids) > 1:
        raise ValueError(f"{kind} takes one way of clustering. For two, use cov_type='cluster'.")
    return settings._replace(adjustment=kind)


def _hac(
    sample: Sample, maxlags: int | None = None, use_correction: bool = False, **hac: Any
) -> CovarianceSettings:
    if "freq_weights" in sample.vectors:
        raise ValueError("HAC needs each period in a row of its own, so it takes no freq_weights")
    if maxlags is not None:
        if "bandwidth" in hac:
            raise ValueError("give maxlags or bandwidth, not both")
        lags = check_count("maxlags", maxlags, 0)
        hac["bandwidth"] = bandwidth_for_lags(hac.get("kernel", "bartlett"), lags)
    return CovarianceSettings("HAC", hac=HAC(**hac), use_correction=bool(use_correction))


def _clustered_keywords(given: dict[str, Any], debiased: bool) -> dict[str, Any]:
    refuse_keywords(given.keys() - {"clusters"}, ["clusters"], "cov_type='clustered'")
    if given.get("clusters") is None:
        raise ValueError("cov_type='clustered' needs clusters")
    return {"groups": given["clusters"], "use_correction": debiased, "df_correction": False}


def _kernel_keywords(given: dict[str, Any], debiased: bool, rows: int) -> dict[str, Any]:
    known = ["kernel", "bandwidth", "optimal_bw"]
    refuse_keywords(given.keys() - known, known, "cov_type='kernel'")
    kernel = str(given.get("kernel", "bartlett")).lower()
    lags = given.get("bandwidth")
    if lags is None and given.get("optimal_bw") is False:
        lags = rows - 2  # linearmodels' default
    bandwidth = "linearmodels" if lags is None else from_linearmodels(kernel, lags)
    return {"kernel": kernel, "bandwidth": bandwidth, "use_correction": debiased}


def read_linearmodels_covariance(
    sample: Sample, cov_type: str, debiased: bool, keywords: Mapping[str, Any]
) -> CovarianceSettings:
    """Check a choice in linearmodels' words, or in statsmodels'."""
    given = dict(keywords)
    given |= given.pop("cov_kwds", None) or {}
    name = str(cov_type).lower()
    if name in ("unadjusted", "homoskedastic"):
        cov_type = "nonrobust"
    elif name in ("robust", "heteroskedastic"):
        cov_type = "HC1" if debiased else "HC0"
    elif name == "clustered":
        cov_type = "cluster"
        given = _clustered_keywords(given, debiased)
    elif name in ("cr2", "cr3") and "clusters" in given and "groups" not in given:
        given["groups"] = given.pop("clusters")
    elif name == "kernel":
        cov_type = "HAC"
        given = _kernel_keywords(given, debiased, sample.rows)
    settings = read_covariance(sample, cov_type, given, "HC0")
    return settings if name in _BY_LOWER_CASE else settings._replace(alias=name)
