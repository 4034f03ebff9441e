"""The saved records of models and results."""

from dataclasses import asdict
from typing import Any

from fastlogit._data.sample import Sample
from fastlogit._data.sources.base import MemorySource
from fastlogit._data.sources.partitions import is_dask
from fastlogit._estimation.problem import Fit
from fastlogit._inference.covariance.settings import Covariance, CovarianceSettings
from fastlogit._models.custom.rowwise import RowWise, bind, rowwise
from fastlogit._saving import files
from fastlogit._saving.code import public_name
from fastlogit._saving.records import Record, Rows, register
from fastlogit.families import Gaussian, Poisson

_CLASSES: dict[str, Any] = {}
# The saved keys that differ from those of a model's settings or a fit's options.
_KEYS: dict[str, Any] = {
    "binary_settings": {"link": None},
    "multinomial_settings": {"class_totals": "totals"},
    "ordered_settings": {"link": "distr", "class_totals": "totals"},
    "iv_settings": {"regressors": "x", "instruments": "z"},
    "sur_logit_settings": {"extreme_shares": "extreme"},
    "mean_settings": {"outcome_name": "outcome", "outcome_count": "outcomes"},
    "linear_gmm": {"initial_weight": "initial"},
    "gmm": {"weighting": "recipe", "initial_weight": "initial"},
    "pseudo_ml_details": {"whitening": "whiten", "alpha": "square"},
    "min_logit_chi2": {"extreme_groups": "extreme"},
}
_LIKELIHOODS = (
    "maximum_likelihood",
    "least_squares",
    "firth",
    "ridge",
    "min_chi2",
    "min_logit_chi2",
)
_OTHER_TAGS = """bivariate_settings exponential_settings negative_binomial_settings tobit_settings
least_squares_settings truncated_settings discriminant_settings sur_settings user_settings search
family discriminant two_stage_least_squares linear_cue iv_details m_estimation objective_details
gmm_details pseudo_ml sur sur_logit system_details"""
_ABSENT_IF_NONE = ("moments", "scale_rule", "whiten", "precision", "square")


class Saved:
    """A model or its results."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("fastlogit."):
            _CLASSES[cls.__name__] = cls

    def __reduce__(self) -> Any:
        return files.pickled(self)


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings or options as `format1` reads them."""
    plain = {
        k: _recipe_state(v) if isinstance(v, CovarianceSettings) else v for k, v in settings.items()
    }
    return plain | {"user": None}


def _recipe_state(recipe: CovarianceSettings) -> dict[str, Any]:
    groups = [ids for ids in recipe.groups if not isinstance(ids, str) and not is_dask(ids)]
    return {"kind": recipe.kind, "options": recipe.options, "alias": recipe.alias, "groups": groups}


def _function_record(function: Any) -> Record:
    is_wrapped = isinstance(function, RowWise) and public_name(function) is None
    code = function.__wrapped__ if is_wrapped else function
    return Record("function", {"code": code, "rowwise": is_wrapped})


def _base_name(model: Any) -> str:
    return next(k for k in type(model).__mro__ if k.__module__.startswith("fastlogit.")).__name__


def _write_model(model: Any) -> dict[str, Any]:
    from fastlogit._saving import format1

    name, sample = _base_name(model), model._sample
    settings = format1._model_settings(name, _plain(model._settings))
    if (user := model._settings.get("user")) is not None:
        bound = user["function"]
        fields = {
            "function": _function_record(bound.function),
            "jacobian": bound.derivative and _function_record(bound.derivative.function),
            "data": bound.data,
            "by_complex_step": bound.by_complex_step,
            "outcomes": user["outcomes"],
            "keywords": user["common"],
        }
        settings.fields["user"] = Rows(Record("user_function", fields))
    in_memory = isinstance(sample.row_source, MemorySource)
    fields = {
        "designs": sample.designs,
        "vectors": sample.vectors,
        "statistics": sample.statistics,
        "rows": sample.rows,
        "dropped": sample.dropped,
        "labelled": sample.labelled,
        "formula": model.formula,
        "is_subset": "is_subset" in model._settings,
        "table": Rows(sample.row_source if in_memory else None),
        "row_labels": Rows(sample.row_labels),
    }
    return {
        "kind": format1._MODEL_TAGS[name],
        "subclass": None if _CLASSES[name] is type(model) else type(model),
        "sample": Record("sample", fields),
        "basis": model._basis,
        "settings": settings,
    }


def _read_model(kind: str, subclass: Any, sample: Any, basis: Any, settings: Any) -> Any:
    from fastlogit._saving import format1

    (name,) = (name for name, tag in format1._MODEL_TAGS.items() if tag == kind)
    settings |= settings.pop("mean", None) or {}
    settings |= {"formula": sample["formula"]} | (
        {"is_subset": True} if sample["is_subset"] else {}
    )
    if kind in ("ols", "wls", "negative_binomial"):
        settings["family"] = (Poisson() if kind == "negative_binomial" else Gaussian())._state()
    if kind == "tobit":
        settings["censored"] = [settings["censored_below"], settings["censored_above"]]
    if kind == "iv_2sls":
        del settings["weighting"]
    if (user := settings.get("user")) is not None:
        bound = bind(user["function"], user["data"], settings["names"], settings["role"])
        bound.check_shape(settings["start"])
        bound.by_complex_step = user["by_complex_step"]
        if user["jacobian"] is not None:
            bound.derivative = bind(user["jacobian"], user["data"], settings["names"], "jacobian")
            bound.derivative.check_shape(settings["start"])
        settings["user"] = {
            "function": bound,
            "outcomes": user["outcomes"],
            "common": user["keywords"],
        }
    keys = (
        "designs",
        "vectors",
        "statistics",
        "rows",
        "dropped",
        "labelled",
        "table",
        "row_labels",
    )
    return (subclass or _CLASSES[name])._assemble(Sample(*map(sample.get, keys)), basis, settings)


def _write_results(results: Any) -> dict[str, Any]:
    from fastlogit._saving import format1

    fit, covariance = results._fit, results._covariance
    estimator, details = format1._estimator(_base_name(results.model), _plain(fit.options))
    keys = ("theta", "value", "bread", "model_cov", "status", "iterations", "decrement", "notes")
    fields = {key: getattr(fit, key) for key in (*keys, "unidentified")}
    fields |= {"dispersion": fit.options.get("scale", 1.0), "details": details}
    settings = format1._covariance_settings(_recipe_state(covariance.recipe))
    return {
        "model": results.model,
        "estimator": estimator,
        "fit": Record("fit", fields),
        "covariance": Record(
            "covariance",
            {"settings": settings, "matrix": covariance.matrix, "notes": covariance.notes},
        ),
        "use_t": results.use_t,
        "figures": {format1._FIGURE_KEYS.get(k, k): v for k, v in results._stored.items()},
    }


def _read_results(
    model: Any, estimator: Any, fit: Any, covariance: Any, use_t: bool, figures: Any
) -> Any:
    details = fit.pop("details") or {}
    options = estimator | estimator.pop("search", {}) | {"scale": fit.pop("dispersion")}
    options |= {"moments": details} if isinstance(details, list) else details
    name = _base_name(model)
    others = {
        "IV2SLS": "IV",
        "IVGMM": "IVGMM",
        "IVGMMCUE": "IVGMM",
        "DiscriminantAnalysis": "Discriminant",
    }
    kind = _CLASSES.get(f"{others.get(name, name)}Results") or model._results
    results = kind(model, Fit(options=options, **fit), covariance, use_t)
    keys = {"kernel_value": "_value", "null_kernel_value": "_null_value"}
    results._stored.update({keys.get(key, key): value for key, value in figures.items()})
    return results


def _read_recipe(kind: str, alias: Any, hac: Any, groups: Any, **fields: Any) -> CovarianceSettings:
    options = {} if hac is None else asdict(hac)
    if kind in ("cluster", "HAC"):
        options["use_correction"] = fields["use_correction"]
    if kind == "cluster":
        options["df_correction"] = fields["df_correction"]
    for key, name in {
        "center": "center",
        "bandwidth_rule": "rule",
        "cluster_counts": "n_groups",
    }.items():
        if fields[key] is not None:
            options[name] = fields[key]
    return CovarianceSettings(kind, options, groups or [], alias)


def _reader(tag: str, read: Any) -> None:
    register(tag, type(tag, (), {}), dict, read)


def _settings_reader(tag: str) -> Any:
    def read(**fields: Any) -> dict[str, Any]:
        if tag in _LIKELIHOODS:
            fields["scale_rule"] = fields.pop("scale")
            fields["method"] = "mle" if tag in _LIKELIHOODS[:2] else tag
        renamed = {_KEYS.get(tag, {}).get(key, key): value for key, value in fields.items()}
        return {
            k: v for k, v in renamed.items() if k and (v is not None or k not in _ABSENT_IF_NONE)
        }

    return read


def register_records(model_class: type, results_class: type) -> None:
    """Register the two base classes, and the records that they are made of."""
    register("model", model_class, _write_model, _read_model, subclasses=True)
    register("results", results_class, _write_results, _read_results, subclasses=True)
    for tag in {*_KEYS, *_LIKELIHOODS, *_OTHER_TAGS.split()}:
        _reader(tag, _settings_reader(tag))
    for tag in ("sample", "fit", "user_function"):
        _reader(tag, dict)
    for tag in ("class_moments", "restrictions", "moment_products"):
        _reader(tag, lambda **fields: list(fields.values()))
    _reader("function", lambda code, **flag: rowwise(code) if flag["rowwise"] else code)
    _reader("covariance_settings", _read_recipe)
    _reader("covariance", lambda settings, matrix, notes: Covariance(settings, matrix, notes))
