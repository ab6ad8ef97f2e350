import io

import numpy as np
import pandas as pd
import pytest

from thermohydraulic_mpc.components.performance_table import PerformanceTable, as_table
from thermohydraulic_mpc.errors import InputError

LIST = """source_temperature [degC],outlet_temperature [degC],heat [kW],cop
-7,35,7.0,2.8
7,35,9.0,4.5
-7,55,6.0,2.0
7,55,7.5,3.0
"""
POINTS = [
    [266.15, 308.15, 7000, 2500, 2.8],
    [280.15, 308.15, 9000, 2000, 4.5],
    [266.15, 328.15, 6000, 3000, 2.0],
    [280.15, 328.15, 7500, 2500, 3.0],
]
LAYOUTS = {
    "list": LIST,
    "german": """Datenblatt
Vorlauf in °C;Außentemperatur in °C;Heizleistung in kW;Leistungsaufnahme in kW;Wasser [l/h]
35;-7;7,0;2,5;1200
35;7;9,0;2,0;1500
55;-7;6,0;3,0;640
55;7;7,5;2,5;800
55;-20;-;-;-
""",
    "fahrenheit": """Outdoor air (°F),Leaving water (°F),Capacity (Btu/h),Power input (W)
19.4,95,23884.99,2500
44.6,95,30709.27,2000
19.4,131,20472.85,3000
44.6,131,25591.06,2500
""",
    "units in a row": "T_amb,T_supply,Q,P_el\nK,K,W,kW\n266.15,308.15,7000,2.5\n"
    "280.15,308.15,9000,2\n266.15,328.15,6000,3\n280.15,328.15,7500,2.5\n",
    "labels": "Point,Heating capacity,COP\nA-7/W35,7 kW,2.8\nA7(6)/W30-35,9 kW,4.5\n"
    "A−7 W55,6 kW,2\nA7W55,7.5 kW,3\n",
    "labels across": ",A-7/W35,A7/W35,A-7/W55,A7/W55\nHeat output [kW],7,9,6,7.5\n"
    "Power input [kW],2.5,2,3,2.5\nSound [dB],50,48,52,50\n",
    "grids": "Heat [kW]\nair \\ water,35,55\n-7,7,6\n7,9,7.5\n\nCOP\n,35,55\n-7,2.8,2\n7,4.5,3\n",
    "grids turned": "Heat [kW],-7 °C,7 °C\n35 °C,7,9\n55 °C,6,7.5\n"
    "Power [W],-7 °C,7 °C\n35 °C,2500,2000\n55 °C,3000,2500\n",
    "wide": "air,heat W35 [kW],COP W35,heat W55 [kW],COP W55\n-7,7,2.8,6,2\n7,9,4.5,7.5,3\n",
    "wide, in any order": "COP W35,heat W35 [kW],air,COP W55,heat W55 [kW]\n2.8,7,(7),2,6\n"
    "4.5,9,7E0,3,7.5\n",
    "two header rows": ",W35,,,W55,,\nAir [°C],Q [kW],COP,Flow [l/h],Q [kW],COP,Flow [l/h]\n"
    "-7,7,2.8,1200,6,2,640\n7,9,4.5,1500,7.5,3,800\n",
    "quantities down": "Water,,-7,7\n35,Heat [kW],7,9\n,COP,2.8,4.5\n"
    "55,Heat [kW],6,7.5\n,COP,2,3\n",
    "a block for each outlet": "Supply 35 °C\nair,heat [kW],COP\n-7,7,2.8\n7,9,4.5\n"
    "Supply 55 °C\nair,heat [kW],COP\n-7,6,2\n7,7.5,3\n",
}


@pytest.fixture
def read(tmp_path):
    def points(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return PerformanceTable(tmp_path / "table.csv", **options).points.to_numpy()

    return points


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_points(read, layout):
    np.testing.assert_allclose(read(LAYOUTS[layout]), POINTS, rtol=1e-6)


def test_data_frames_and_workbooks(tmp_path):
    frame = pd.read_csv(io.StringIO(LIST))
    source, outlet = frame.columns[:2]
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, sheet_name="bare", index=False, header=False)
        frame.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
    pivoted = frame.pivot(index=source, columns=outlet)
    own = PerformanceTable(frame).points
    for given in (frame, frame.set_index([source, outlet]), pivoted, own, path):
        np.testing.assert_allclose(PerformanceTable(given).points, POINTS)
    with pd.ExcelWriter(path) as book:
        frame.iloc[:3].to_excel(book, sheet_name="small", index=False)
        frame.to_excel(book, sheet_name="large", index=False)
    with pytest.raises(InputError, match="small, large each hold a table"):
        PerformanceTable(path)
    np.testing.assert_allclose(as_table({"file": path, "sheet": "large"}).points, POINTS)


def test_own_headers_are_named_with_their_units(read):
    text = "a,b,c,d\n" + LIST.partition("\n")[2]
    with pytest.raises(InputError, match="no column was found for source_temperature"):
        read(text)
    columns = {"source_temperature": "a", "outlet_temperature": "b", "heat": "c [kW]", "cop": "d"}
    np.testing.assert_allclose(read(text, columns=columns), POINTS)
    with pytest.raises(InputError, match="no column 'e'"):
        read(text, columns={**columns, "cop": "e"})


def test_a_chiller_has_its_outlet_at_the_evaporator(read):
    text = "Evaporator out [°C],Condenser in [°C],Cooling capacity [kW],EER\n7,35,90,3\n7,25,99,4\n"
    expected = [[298.15, 280.15, 99e3, 24750, 4], [308.15, 280.15, 90e3, 30e3, 3]]
    np.testing.assert_allclose(read(text, cooling=True), expected)
    with pytest.raises(InputError, match="no chiller's"):
        read(LIST, cooling=True)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (
            LIST.replace("\n-7,", "\n266.15,").replace("\n7,", "\n280.15,"),
            "source_temperature is said to be in °C.*kelvins",
        ),
        (
            LIST.replace("outlet_temperature", "water in")
            .replace(",35,", ",30,")
            .replace(",55,", ",50,"),
            "taken for the water's inlet",
        ),
        (LIST + "7,35,3.0,5.1\n", "row 6 left out as part load"),
    ],
)
def test_what_is_reinterpreted_is_said(read, text, warning):
    with pytest.warns(UserWarning, match=warning):
        np.testing.assert_allclose(read(text), POINTS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.5", "45", "row 3: a COP of 45 .* above Carnot's"),
        ("4.5", "high", "row 3, 'cop': 'high' is no number"),
        ("4.5", "", "row 3 has only heat"),
        ("9.0", "-9", "row 3: heat is -9000"),
        ("7,55,7.5", "7,,7.5", "row 5: a temperature is missing"),
        (LIST.partition("\n")[2], "", "no rows of numbers"),
        (LIST, LAYOUTS["grids"].replace("\n7,9", "\n7*,9"), "'7.' is no temperature"),
        (" [kW]", "", "the heat has no unit"),
        ("cop", "power [MW]", "too low for a compressor"),
        ("cop", "capacity [kW]", "could each be heat"),
        ("source_temperature [degC]", "source_temperature [K]", "not a plausible temperature"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(LIST.replace(old, new))
