"""Predicted spectral libraries, DIA and MS1-only search, and protein quantification.

Each function is imported on first use, so that `import pepcast` loads neither torch nor numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pepcast._numba_cache import ensure_cache_folder as _ensure_cache_folder
from pepcast.runtime.errors import InputError
from pepcast.runtime.version import VERSION as _VERSION

__version__ = _VERSION

__all__ = [
    "InputError",
    "__version__",
    "build_library",
    "convert_library",
    "detect_features",
    "digest_proteins",
    "evaluate_model",
    "filter_spectra",
    "finetune_model",
    "load_settings",
    "predict_cleavage",
    "predict_fragments",
    "predict_rt",
    "quant_dia",
    "quant_ican",
    "quant_ms1",
    "run_demo",
    "search_dia",
    "search_ms1",
    "train_model",
    "write_report",
]

_HOMES = {
    "build_library": "workflows.library",
    "convert_library": "workflows.convert",
    "detect_features": "workflows.features",
    "digest_proteins": "workflows.digest",
    "evaluate_model": "workflows.evaluate",
    "filter_spectra": "workflows.filter",
    "finetune_model": "workflows.finetune",
    "load_settings": "runtime.settings",
    "predict_cleavage": "workflows.predict",
    "predict_fragments": "workflows.predict",
    "predict_rt": "workflows.predict",
    "quant_dia": "workflows.quant",
    "quant_ican": "workflows.quant",
    "quant_ms1": "workflows.quant",
    "run_demo": "workflows.demo",
    "search_dia": "workflows.search_dia",
    "search_ms1": "workflows.search_ms1",
    "train_model": "workflows.train",
    "write_report": "workflows.report",
}

if TYPE_CHECKING:
    from pepcast.runtime.settings import load_settings
    from pepcast.workflows.convert import convert_library
    from pepcast.workflows.demo import run_demo
    from pepcast.workflows.digest import digest_proteins
    from pepcast.workflows.evaluate import evaluate_model
    from pepcast.workflows.features import detect_features
    from pepcast.workflows.filter import filter_spectra
    from pepcast.workflows.finetune import finetune_model
    from pepcast.workflows.library import build_library
    from pepcast.workflows.predict import predict_cleavage, predict_fragments, predict_rt
    from pepcast.workflows.quant import quant_dia, quant_ican, quant_ms1
    from pepcast.workflows.report import write_report
    from pepcast.workflows.search_dia import search_dia
    from pepcast.workflows.search_ms1 import search_ms1
    from pepcast.workflows.train import train_model
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'pepcast' has no attribute {name!r}")
        return getattr(import_module(f"pepcast.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


_ensure_cache_folder()
