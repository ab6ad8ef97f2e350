import gc
import os
import shutil
import sysconfig
from pathlib import Path

import pytest

from benchmarks.drop_in import POUNCE
from benchmarks.one_run import step_inputs
from data.synthetic_winter import synthetic_winter
from tests.models import as_forecast
from thermohydraulic_mpc import EXAMPLES

REAL_DATA = Path(__file__).parents[2] / "shared"
# `thmpc` is installed beside the interpreter. So is a script that starts pounce, but slowly.
os.environ["PATH"] = os.pathsep.join(
    [str(Path(POUNCE).parent), sysconfig.get_path("scripts"), os.environ["PATH"]]
)
# With every library loaded, the usual threshold has the collector search a large heap too often.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def real_data():
    if not (REAL_DATA / "data").is_dir():
        pytest.skip("the measured data are other people's, and are not in this repository")
    return REAL_DATA / "data"


@pytest.fixture(scope="session")
def reference_case(real_data):
    return real_data.parent / "cases" / "reference.toml"


@pytest.fixture(scope="session")
def winter():
    return as_forecast(step_inputs(synthetic_winter()))


@pytest.fixture
def case(tmp_path):
    """The bundled examples without their substeps, which would only make most tests slower."""
    shutil.copytree(EXAMPLES, tmp_path / "case")
    for path in (tmp_path / "case").glob("*.toml"):
        path.write_text(path.read_text().replace('substeps = "auto"\n', ""))
    return tmp_path / "case" / "underground_heating.toml"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than a small run does."""
    monkeypatch.setattr("thermohydraulic_mpc.report.page.report_page", lambda *_: "")


@pytest.fixture(params=["embedded", "pounce"])
def solver(request):
    """Both routes: the library in this process, and an executable that reads NL files."""
    return request.param
