import tomllib

import pytest

import thermohydraulic_mpc as th
from tests.cases.test_resuming import results
from tests.series.test_data_sheets import LIST
from thermohydraulic_mpc.cases.fitting.rewriting import moved
from thermohydraulic_mpc.cases.sweeps.payloads import pack

SHORT = {"time.steps": 3, "controller.horizon": 4, "report.thermostat": False}


@pytest.fixture
def folder(case):
    (case.parent / "sheet.csv").write_text(LIST)
    return case.parent


@pytest.mark.parametrize(
    ("example", "key", "given"),
    [
        ("building", "system.performance_table", "sheet.csv"),
        ("district_heating", "system.plants.works.performance_table.file", "sheet.csv"),
    ],
)
def test_the_table_is_one_of_the_files_of_a_case(folder, example, key, given):
    case = th.Case(folder / f"{example}.toml", {key: given, **SHORT})
    assert LIST.encode() in pack(case, {}).files.values()
    assert f"'../{given}'" in repr(moved({**case.data, "fit": {}}, folder, folder / "fitted"))
    before = case.identity()
    (folder / given).write_text(LIST.replace("4.5", "4.6"))
    assert [name for name, now in case.identity().items() if now != before[name]] == [key]


def test_a_resumed_run_in_a_finer_plant_is_the_same(folder, tmp_path, no_report):
    system = tomllib.loads(
        'performance_table = "sheet.csv"\nheat_pump = "3 kW"\nbackup_heater = "1 kW"\n'
        'icing_loss = 0.1\nmin_heat = "1 kW"\ninitial_temperature = "18 degC"\ncells = 1'
    )
    settings = {f"system.{key}": given for key, given in system.items()}
    settings.update({**SHORT, "plant.substeps": 2, "plant.system.capacity_factor": 0.8})
    case = th.Case(folder / "floor_heating.toml", settings)
    assert th.run_case(case, tmp_path / "whole")["fallback_steps"] == 0

    def interrupt(plan):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        th.run_case(case, tmp_path / "cut", on_step=interrupt)
    th.run_case(case, tmp_path / "cut", resume=True)
    assert results(tmp_path / "cut") == results(tmp_path / "whole")
