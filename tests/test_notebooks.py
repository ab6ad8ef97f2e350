from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    """What kind of thing each cell shows."""
    return [
        [sorted(output.get("data", [output.get("name")])) for output in cell.outputs]
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_output(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    stored = [[kinds for kinds in cell if kinds != ["stderr"]] for cell in outputs(notebook)]
    assert stored == outputs(notebook) and "image/png" in str(stored)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert [
        [kinds for kinds in cell if kinds != ["stderr"]] for cell in outputs(notebook)
    ] == stored
