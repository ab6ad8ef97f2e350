"""Files of each format version, as they were written, must open for good."""

import json
import shutil
from pathlib import Path

import pytest

import thermohydraulic_mpc as th

VERSIONS = sorted((Path(__file__).parents[1] / "formats").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_checkpoint_is_finished(folder, tmp_path):
    shutil.copy(folder / "checkpoint.json", tmp_path)
    earlier = []
    summary = th.run_case(
        th.Case(folder / "case.toml"), tmp_path, resume=True, on_step=earlier.append
    )
    stored = json.loads((folder / "summary.json").read_text())
    assert earlier[0] is None and earlier[-1] is not None and stored.keys() <= summary.keys()
    assert summary["currency"] == "EUR"
    assert summary["cost_eur"] == pytest.approx(stored["cost_eur"], rel=0.01)


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_controllers_state_is_loaded(folder):
    controller, _ = th.Case(folder / "case.toml").build()
    controller.load(folder / "state.json")
    stored = json.loads((folder / "state.json").read_text())
    assert list(controller.estimate[stored["states"]]) == stored["estimate"]["past"][0]
