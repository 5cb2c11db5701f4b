"""Settings of where shards run."""

from dataclasses import dataclass

from pepcast.conf.checks import require, require_choice


@dataclass
class ExecutorSettings:
    kind: str
    address: str | None
    workers: int

    def __post_init__(self) -> None:
        require_choice("executor.kind", self.kind, "local", "dask")
        require(self.workers >= 1, "executor.workers must be at least 1")
