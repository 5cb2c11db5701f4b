"""Predicted spectral libraries, DIA and MS1-only search, and protein quantification.

Each function is imported on first use, so that `import pepcast` loads neither torch nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pepcast.runtime.errors import InputError
from pepcast.runtime.kernel_cache import ensure_kernel_cache as _ensure_kernel_cache
from pepcast.runtime.parallel.threads import shorten_spinning as _shorten_spinning
from pepcast.runtime.version import VERSION as _VERSION

__version__ = _VERSION

__all__ = [
    "InputError",
    "Predictor",
    "__version__",
    "build_library",
    "convert_library",
    "design_assay",
    "detect_features",
    "digest_proteins",
    "evaluate_model",
    "filter_spectra",
    "finetune_model",
    "lightning_parts",
    "load_settings",
    "predict_cleavage",
    "predict_fragments",
    "predict_mobility",
    "predict_precursors",
    "predict_rt",
    "quant_dia",
    "quant_ican",
    "quant_ms1",
    "read_identifications",
    "read_library",
    "run_demo",
    "run_doctor",
    "search_dia",
    "search_ms1",
    "share_models",
    "train_model",
    "write_report",
]

_HOMES = {
    "Predictor": "workflows.python.predictor",
    "build_library": "workflows.library.build",
    "convert_library": "workflows.library.convert",
    "design_assay": "workflows.library.assay",
    "detect_features": "workflows.ms1.features",
    "digest_proteins": "workflows.library.digest",
    "evaluate_model": "workflows.models.evaluate",
    "filter_spectra": "workflows.models.filter",
    "finetune_model": "workflows.models.finetune",
    "lightning_parts": "workflows.python.lightning",
    "load_settings": "runtime.settings",
    "predict_cleavage": "workflows.models.predict",
    "predict_fragments": "workflows.models.predict",
    "predict_mobility": "workflows.models.predict",
    "predict_precursors": "workflows.models.predict",
    "predict_rt": "workflows.models.predict",
    "quant_dia": "workflows.quant.compare",
    "quant_ican": "workflows.quant.compare",
    "quant_ms1": "workflows.quant.compare",
    "read_identifications": "workflows.python.read",
    "read_library": "workflows.python.read",
    "run_demo": "workflows.demo.run",
    "run_doctor": "workflows.doctor.run",
    "search_dia": "workflows.dia.search",
    "search_ms1": "workflows.ms1.search",
    "share_models": "workflows.models.share",
    "train_model": "workflows.models.train",
    "write_report": "workflows.report",
}

if TYPE_CHECKING:
    from pepcast.runtime.settings import load_settings
    from pepcast.workflows.demo.run import run_demo
    from pepcast.workflows.dia.search import search_dia
    from pepcast.workflows.doctor.run import run_doctor
    from pepcast.workflows.library.assay import design_assay
    from pepcast.workflows.library.build import build_library
    from pepcast.workflows.library.convert import convert_library
    from pepcast.workflows.library.digest import digest_proteins
    from pepcast.workflows.models.evaluate import evaluate_model
    from pepcast.workflows.models.filter import filter_spectra
    from pepcast.workflows.models.finetune import finetune_model
    from pepcast.workflows.models.predict import (
        predict_cleavage,
        predict_fragments,
        predict_mobility,
        predict_precursors,
        predict_rt,
    )
    from pepcast.workflows.models.share import share_models
    from pepcast.workflows.models.train import train_model
    from pepcast.workflows.ms1.features import detect_features
    from pepcast.workflows.ms1.search import search_ms1
    from pepcast.workflows.python.lightning import lightning_parts
    from pepcast.workflows.python.predictor import Predictor
    from pepcast.workflows.python.read import read_identifications, read_library
    from pepcast.workflows.quant.compare import quant_dia, quant_ican, quant_ms1
    from pepcast.workflows.report import write_report
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pepcast' has no attribute {name!r}")
        return getattr(import_module(f"pepcast.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


_ensure_kernel_cache()
_shorten_spinning()
