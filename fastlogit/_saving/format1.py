"""Format 1, a pickle of the first release's objects as nested dicts, as a tree of format 2.

The class, field and setting names here are those of that release, and must stay as they are.
"""

import datetime
import importlib
import io
import pickle
import re
import struct
import zlib
from typing import IO, Any

from fastlogit._util.errors import InferenceWarning, warn

from .archive import DamagedFileError
from .code import MissingCodeError
from .files import restored
from .records import Record, Rows

_LENGTH_AND_CHECKSUM = struct.Struct(">QI")
_KIND = "__kind__"
_BINARY_LINKS = {"Logit": "logit", "Probit": "probit", "CLogLog": "cloglog", "LogLog": "loglog"}
_MODEL_TAGS = _BINARY_LINKS | {
    "BivariateLogit": "bivariate_logit",
    "DiscriminantAnalysis": "discriminant_analysis",
    "GLM": "glm",
    "GMM": "gmm",
    "GroupedLogit": "grouped_logit",
    "IV2SLS": "iv_2sls",
    "IVGMM": "iv_gmm",
    "IVGMMCUE": "iv_cue",
    "MEstimator": "m_estimator",
    "MNLogit": "multinomial_logit",
    "NegativeBinomial": "negative_binomial",
    "OLS": "ols",
    "OrderedModel": "ordered",
    "Poisson": "poisson",
    "PseudoML": "pseudo_ml",
    "SUR": "sur",
    "SURLogit": "sur_logit",
    "Tobit": "tobit",
    "TruncatedRegression": "truncated",
    "WLS": "wls",
}
_USER_ROLES = {"GMM": "moments", "MEstimator": "objective", "PseudoML": "mean"}
_FIGURE_KEYS = {"_value": "kernel_value", "_null_value": "null_kernel_value"}
# Without its data, a fit lost every dict entry of these names, even a variable's.
_ERASED_NAMES = ("user", "variance", "precision", "square")

State = dict[str, Any]


def _record(tag: str, /, **fields: Any) -> Record:
    return Record(tag, fields)


def _fixed_offset(minutes: int) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(minutes=minutes))


def _named_zone(name: str, *transition: Any) -> datetime.tzinfo:
    from zoneinfo import ZoneInfo

    return ZoneInfo(name)


class _Unpickler(pickle.Unpickler):
    """Reads the time zones of pytz, which pandas 2 used, without it."""

    def find_class(self, module: str, name: str) -> Any:
        zones = {"_p": _named_zone, "_UTC": lambda: datetime.UTC, "FixedOffset": _fixed_offset}
        if module == "pytz" and name in zones:
            return zones[name]
        try:
            return super().find_class(module, name)
        except (AttributeError, ImportError) as error:
            raise MissingCodeError(
                f"the saved fit uses {module}.{name}, a function or class that must be defined "
                f"or installed first: {error}"
            ) from None


def read(file: IO[bytes]) -> Any:
    """Return the tree of a file that has been read up to its length."""
    header = file.read(_LENGTH_AND_CHECKSUM.size)
    body = file.read()
    if header != _LENGTH_AND_CHECKSUM.pack(len(body), zlib.crc32(body)):
        raise DamagedFileError
    return upgrade(_Unpickler(io.BytesIO(body)).load())


def restore(version: int, state: State) -> Any:
    """Return the object of a pickle, all of which have the version 1."""
    return restored(upgrade(state))


def upgrade(state: State) -> Record:
    """Return the tree of a model or of its results."""
    return _results(state["parts"]) if "_fit" in state["parts"] else _model(state)


def _value(value: Any) -> Any:
    """Return a user's value, in which modules and pandas objects were tagged dicts."""
    if type(value) in (list, tuple):
        return type(value)(map(_value, value))
    if type(value) is not dict:
        return value
    if value.get(_KIND) == "object":
        return upgrade(value)
    parts = {key: _value(item) for key, item in value.items()}
    kind = parts.pop(_KIND, None)
    if kind is None:
        return parts
    if kind == "module":
        return importlib.import_module(parts["name"])
    return _pandas_value(kind, parts)


def _pandas_value(kind: str, parts: State) -> Any:
    import pandas as pd

    if kind == "range":
        return pd.RangeIndex(*parts["limits"], name=parts["name"])
    if kind == "levels":
        return pd.MultiIndex.from_arrays(parts["arrays"])
    if kind == "categories":
        return pd.Categorical.from_codes(**parts)
    if kind != "column":
        container = pd.Index if kind == "index" else pd.Series
        return container(parts["values"], name=parts["name"])
    if parts["dtype"] is None:
        return parts["values"]
    # The zone's name may be one that only pytz knows, and the timestamps carry it anyway.
    zoned = re.fullmatch(r"datetime64\[(\w+), .*\]", parts["dtype"])
    if zoned:
        return pd.DatetimeIndex(parts["values"]).as_unit(zoned[1]).array
    return pd.array(parts["values"], parts["dtype"])


def _holds_series(value: Any) -> bool:
    if type(value) is dict:
        return value.get(_KIND) == "series" or any(map(_holds_series, value.values()))
    return type(value) in (list, tuple) and any(map(_holds_series, value))


def _losses(terms: State) -> list[str]:
    """Say what format 1 failed to keep of a formula, as it cannot be brought back."""
    losses = []
    for name, value in terms["context"].items():
        if _holds_series(value):
            losses.append(
                f"The formula uses the Series {name!r}, whose index this old file lacks. Unless "
                "that index was 0, 1, 2 and so on, predictions for new data are wrong: fit again."
            )
    for name in _ERASED_NAMES:
        if terms["context"].get(name, "") is None or terms["levels"].get(name, "") is None:
            losses.append(
                f"This old file lacks the values of {name!r}, so it cannot predict: fit again."
            )
    return losses


def _terms(terms: State | None) -> Record | None:
    if terms is None:
        return None
    caveats = _losses(terms)
    for caveat in caveats:
        warn(caveat, InferenceWarning)
    variables = {e: [e] if names is None else names for e, names in terms["variables"].items()}
    return _record(
        "terms",
        terms=terms["terms"],
        variables=variables,
        context=_value(terms["context"]),
        hidden=[terms["terms"].index([("1", "literal")])] if terms["hide_intercept"] else [],
        transforms=_value(terms["state"]),
        levels={e: _value(levels) or [] for e, levels in terms["levels"].items()},
        names=terms["names"],
        direct=terms["direct"],
        caveats=caveats,
    )


def _design(design: State) -> Record:
    return _record(
        "design",
        start=design["start"],
        columns=design["inputs"],
        kept=design["kept"],
        named=design["named"],
        implied_constant=design["implied_constant"],
        terms=_terms(design["terms"]),
    )


def _vector(vector: State) -> Record:
    return _record(
        "vector",
        column=vector["column"],
        name=vector["name"],
        levels=vector["levels"],
        terms=_terms(vector["terms"]),
    )


def _sample(sample: State, settings: State) -> Record:
    table = sample["rows_at_hand"]
    if table is not None:
        extras = _value(table["extras"])
        table = _record("table", values=table["values"], positions=table["places"], extras=extras)
    return _record(
        "sample",
        designs={role: _design(design) for role, design in sample["designs"].items()},
        vectors={role: _vector(vector) for role, vector in sample["vectors"].items()},
        statistics=sample["facts"],
        rows=sample["rows"],
        dropped=sample["dropped"],
        labelled=sample["labelled"],
        formula=settings.get("formula"),
        is_subset=settings.get("is_subset", False),
        table=Rows(table),
        row_labels=Rows(_value(sample["row_labels"])),
    )


def _covariance_settings(recipe: State | None) -> Record | None:
    if recipe is None:
        return None
    options = recipe["options"]
    hac = None
    if "kernel" in options:
        hac = _record("hac", **{key: options[key] for key in ("kernel", "bandwidth", "prewhiten")})
    return _record(
        "covariance_settings",
        kind=recipe["kind"],
        alias=recipe["alias"],
        center=options.get("center"),
        use_correction=options.get("use_correction", False),
        df_correction=options.get("df_correction", False),
        hac=hac,
        bandwidth_rule=options.get("rule"),
        cluster_counts=options.get("n_groups"),
        groups=Rows(_value(recipe["groups"]) or None),
    )


def _class_moments(moments: list[Any] | None) -> Record | None:
    if moments is None:
        return None
    counts, means, covariance = moments
    return _record("class_moments", counts=counts, means=means, covariance=covariance)


def _user_function(user: State | None) -> Record | None:
    if user is None:
        return None
    bound = user["function"]
    jacobian = bound["derivative"] and bound["derivative"]["function"]
    return _record(
        "user_function",
        function=_record("function", code=bound["function"], rowwise=False),
        jacobian=jacobian and _record("function", code=jacobian, rowwise=False),
        data=bound["data"],
        by_complex_step=bound["by_complex_step"],
        outcomes=user["outcomes"],
        keywords=_value(user["common"]),
    )


def _user_settings(name: str, settings: State) -> Record:
    mean = None
    if name == "PseudoML":
        mean = _record(
            "mean_settings",
            family=_record("family", **settings["family"]),
            outcome_name=settings["outcome"],
            outcome_count=settings["outcomes"],
        )
    return _record(
        "user_settings",
        role=_USER_ROLES[name],
        names=settings["names"],
        start=settings["start"],
        scale=settings["scale"],
        mean=mean,
        user=Rows(_user_function(settings["user"])),
    )


def _model_settings(name: str, settings: State) -> Record:
    weightless = settings.get("weightless", 0)
    restrictions = settings.get("restrictions")
    if restrictions is not None:
        restrictions = _record("restrictions", matrix=restrictions[0], constants=restrictions[1])
    match name:
        case "Logit" | "Probit" | "CLogLog" | "LogLog":
            return _record("binary_settings", link=_BINARY_LINKS[name])
        case "BivariateLogit":
            return _record("bivariate_settings", association=settings["association"])
        case "GLM" | "Poisson" | "GroupedLogit":
            family = _record("family", **settings["family"])
            return _record("exponential_settings", family=family, weightless=weightless)
        case "NegativeBinomial":
            return _record("negative_binomial_settings", weightless=weightless)
        case "OLS" | "WLS":
            constant = settings["constant"]
            return _record("least_squares_settings", weightless=weightless, constant=constant)
        case "Tobit":
            below, above = settings["censored"]
            return _record("tobit_settings", censored_below=below, censored_above=above)
        case "TruncatedRegression":
            return _record("truncated_settings")
        case "MNLogit":
            base = settings.get("base", 0)
            return _record("multinomial_settings", base=base, class_totals=settings["totals"])
        case "OrderedModel":
            link = settings["distr"]
            return _record("ordered_settings", link=link, class_totals=settings["totals"])
        case "DiscriminantAnalysis":
            return _record("discriminant_settings", moments=_class_moments(settings.get("moments")))
        case "IV2SLS" | "IVGMM" | "IVGMMCUE":
            return _record(
                "iv_settings",
                regressors=settings["x"],
                instruments=settings["z"],
                constant=settings["constant"],
                weighting=_covariance_settings(settings.get("weighting")),
            )
        case "SUR":
            equations = settings["equations"]
            return _record("sur_settings", equations=equations, restrictions=restrictions)
        case "SURLogit":
            return _record(
                "sur_logit_settings",
                equations=settings["equations"],
                restrictions=restrictions,
                extreme_shares=settings["extreme"],
            )
    return _user_settings(name, settings)


def _class_name(model: State) -> str:
    """Return the name of a model's class, or for a user's subclass that of its base."""
    if isinstance(model["of"], str):
        return model["of"]
    ours = (base for base in model["of"].__mro__ if base.__module__.startswith("fastlogit."))
    return next(ours).__name__


def _model(model: State) -> Record:
    name = _class_name(model)
    parts = model["parts"]
    basis = {key: value for key, value in parts["_basis"].items() if key != _KIND}
    return _record(
        "model",
        kind=_MODEL_TAGS[name],
        subclass=None if isinstance(model["of"], str) else model["of"],
        sample=_sample(parts["_sample"], parts["_settings"]),
        basis=_record("basis", **basis),
        settings=_model_settings(name, parts["_settings"]),
    )


def _likelihood_estimator(name: str, options: State) -> Record:
    fields = {
        "information": options["information"],
        "information_given": options["information_given"],
        "scale": options.get("scale_rule"),
    }
    tag = options["method"]
    if tag == "mle":
        tag = "least_squares" if name in ("OLS", "WLS") else "maximum_likelihood"
    elif tag == "ridge":
        fields["penalty"] = options["penalty"]
    elif tag == "min_logit_chi2":
        fields |= {"zero_cells": options["zero_cells"], "extreme_groups": options["extreme"]}
    return Record(tag, fields)


def _iv_estimator(name: str, options: State) -> tuple[Record, Record]:
    products = options.get("products")
    if products is not None:
        totals, covariance, origin = products
        products = _record("moment_products", totals=totals, covariance=covariance, origin=origin)
    details = _record(
        "iv_details",
        root=options["root"],
        weight=options.get("weight"),
        weighting=_covariance_settings(options.get("weighting")),
        products=products,
        starts=options.get("starts", []),
    )
    debiased = options["debiased"]
    if name == "IV2SLS":
        return _record("two_stage_least_squares", debiased=debiased), details
    tol = options["tol"]
    if name == "IVGMMCUE":
        return _record(
            "linear_cue", debiased=debiased, maxiter=options["maxiter"], tol=tol
        ), details
    steps, weight = options["steps"], options["initial"]
    gmm = _record("linear_gmm", debiased=debiased, steps=steps, tol=tol, initial_weight=weight)
    return gmm, details


def _user_estimator(name: str, options: State) -> tuple[Record, Record]:
    keys = ("bounds", "starts", "maxiter", "tol")
    search = _record("search", **{key: options[key] for key in keys})
    if name == "MEstimator":
        details = _record("objective_details", spread=options["spread"])
        return _record("m_estimation", search=search), details
    if name == "GMM":
        estimator = _record(
            "gmm",
            search=search,
            method=options["method"],
            weighting=_covariance_settings(options["recipe"]),
            initial_weight=options["initial"],
        )
        return estimator, _record(
            "gmm_details",
            weight=options["weight"],
            weighting=_covariance_settings(options["weighting"]),
            unit=options["unit"],
            is_invariant=options["is_invariant"],
            final_weight=options["final_weight"],
        )
    variance = Rows(_value(options["variance"]))
    estimator = _record("pseudo_ml", search=search, method=options["method"], variance=variance)
    return estimator, _record(
        "pseudo_ml_details",
        spread=options["spread"],
        nuisance=options["nuisance"],
        whitening=options.get("whiten"),
        precision=Rows(options.get("precision")),
        alpha=Rows(options.get("square")),
    )


def _estimator(name: str, options: State) -> tuple[Record, Record | None]:
    """Divide a fit's options into what the user chose, and the details that the fit found."""
    match name:
        case "DiscriminantAnalysis":
            estimator = _record("discriminant", priors=options["priors"])
            return estimator, _class_moments(options["moments"])
        case "IV2SLS" | "IVGMM" | "IVGMMCUE":
            return _iv_estimator(name, options)
        case "GMM" | "MEstimator" | "PseudoML":
            return _user_estimator(name, options)
        case "SUR":
            keys = ("method", "debiased", "iter_limit", "tol")
            estimator = _record("sur", **{key: options[key] for key in keys})
            return estimator, _record("system_details", sigma=options["sigma"])
        case "SURLogit":
            estimator = _record("sur_logit", covariance=options["covariance"])
            return estimator, _record("system_details", sigma=options["sigma"])
    return _likelihood_estimator(name, options), None


def _results(parts: State) -> Record:
    fit = parts["_fit"]
    covariance = parts["_covariance"]
    estimator, details = _estimator(_class_name(parts["model"]), fit["options"])
    unchanged = ("theta", "value", "bread", "model_cov", "status", "iterations", "decrement")
    return _record(
        "results",
        model=_model(parts["model"]),
        estimator=estimator,
        fit=_record(
            "fit",
            **{key: fit[key] for key in (*unchanged, "notes", "unidentified")},
            dispersion=fit["options"].get("scale", 1.0),
            details=details,
        ),
        covariance=_record(
            "covariance",
            settings=_covariance_settings(covariance["recipe"]),
            matrix=covariance["matrix"],
            notes=covariance["notes"],
        ),
        use_t=parts["use_t"],
        figures={_FIGURE_KEYS.get(key, key): value for key, value in parts["_stored"].items()},
    )
