import json
import os
import sys

import pytest
import torch

from pepcast.cli.main import main
from pepcast.predict import device
from pepcast.predict.engine import Engine
from pepcast.runtime.settings import load_settings
from pepcast.train.loop import device_check
from pepcast.workflows.doctor import checks, run

SETTINGS = load_settings()


def test_this_machine_is_checked_by_running_it_and_a_crash_is_one_finding(
    tmp_path, monkeypatch, capsys
):
    (tmp_path / "flask.py").write_text("import os\nos._exit(139)")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))
    assert main(["doctor", "--json", "train.batch_size=32"]) == 1
    summary = json.loads(capsys.readouterr().out)
    found = {check["name"]: check for check in summary["checks"]}
    assert summary["headline"][0] == "Failed: extra ui." and not summary["ok"]
    assert "crashed with status 139" in found["extra ui"]["detail"] and found["extra ui"]["remedy"]
    working = ("PyTorch", "device cpu", "LightGBM", "kernel cache", "extra dask")
    assert {found[name]["status"] for name in working} == {"ok"}
    cpu = found["device cpu"]
    assert set(cpu["deviations"]) == {"cleavage", "rt", "fragment", "mobility", "precursor"}
    assert cpu["predicted_a_second"] > cpu["trained_a_second"] > 0


def test_a_check_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(run, "_WORKER", (sys.executable, "-c", "import time; time.sleep(60)"))
    monkeypatch.setattr(run, "_SECONDS_A_CHECK", 0.1)
    (finding,) = run._run(["LightGBM"], SETTINGS)
    assert (finding.status, finding.detail) == ("failed", "it hangs")


@pytest.mark.parametrize("fault", [1.5, torch.nan])
def test_a_device_that_computes_wrongly_fails(monkeypatch, fault):
    forward = Engine.forward

    def faulty(engine, batch):
        return forward(engine, batch) * (fault if engine.device.index == 0 else 1)

    monkeypatch.setattr(Engine, "forward", faulty)
    monkeypatch.setattr(device_check, "KINDS", ["rt"])
    monkeypatch.setattr(device_check, "_fitted", lambda *_: torch.ones(2).numpy())
    finding = checks.check("device cpu:0", SETTINGS)
    assert finding.status == "failed" and "the rt network differs" in finding.detail
    assert "precision=32" in finding.remedy


def test_a_gpu_with_an_old_driver_gets_its_remedy(monkeypatch):
    def probe(_):
        raise RuntimeError("The NVIDIA driver on your system is too old (found version 11040).")

    monkeypatch.setattr(device, "_probe", probe)
    monkeypatch.setattr(device, "problem_of", device.problem_of.__wrapped__)
    finding = checks.check("device cuda:0", SETTINGS)
    assert finding.status == "failed" and "Update the graphics driver" in finding.remedy


def test_a_card_that_this_build_of_torch_cannot_see_is_a_failure(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: NVIDIA A100'")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.version, "cuda", None)
    finding = checks.check("PyTorch", SETTINGS)
    assert finding.status == "failed" and "CUDA build" in finding.remedy


def test_an_absent_extra_is_no_failure_and_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(checks, "find_spec", lambda _: None)
    finding = checks.check("extra vendor", SETTINGS)
    assert finding.status == "absent" and "[vendor]" in finding.remedy
