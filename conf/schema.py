"""The typed shape of the settings. The values stand in the YAML files beside this one."""

from dataclasses import dataclass

from pepcast.conf.assay import AssaySettings
from pepcast.conf.checks import require
from pepcast.conf.dia import DiaSettings
from pepcast.conf.digest import DigestSettings
from pepcast.conf.executor import ExecutorSettings
from pepcast.conf.features import FeatureSettings
from pepcast.conf.finetune import FinetuneSettings
from pepcast.conf.library import LibrarySettings
from pepcast.conf.model import ModelSettings
from pepcast.conf.ms1 import Ms1Settings
from pepcast.conf.predict import PredictSettings
from pepcast.conf.psms import PsmSettings
from pepcast.conf.quant import QuantSettings
from pepcast.conf.train import TrainSettings
from pepcast.conf.trainer import TrainerSettings


@dataclass
class Settings:
    method: str
    seed: int
    threads: int | None
    fixed_modifications: list[str]
    digest: DigestSettings
    library: LibrarySettings
    assay: AssaySettings
    psms: PsmSettings
    model: ModelSettings
    train: TrainSettings
    finetune: FinetuneSettings
    trainer: TrainerSettings
    predict: PredictSettings
    dia: DiaSettings
    features: FeatureSettings
    ms1: Ms1Settings
    quant: QuantSettings
    executor: ExecutorSettings

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**31, "seed must be from 0 to 2147483647")
        require(self.threads is None or self.threads >= 1, "threads must be at least 1, or null")
        require(
            all("@" in rule for rule in self.fixed_modifications),
            "fixed_modifications need their sites, as in Carbamidomethyl@C",
        )
