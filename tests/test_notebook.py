"""The example notebook runs in a real kernel, and what is stored in it is fit to publish."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import closedloop

PATH = Path(__file__).parents[1] / "examples/from_raw.ipynb"


def outputs(notebook, form):
    return [
        each.data[form]
        for cell in notebook.cells
        for each in cell.get("outputs", ())
        if each.get("data", {}).get(form)
    ]


def suppression_db(notebook):
    return float(
        re.search(r">Suppression</td><td[^>]*>([\d.]+) dB", "".join(outputs(notebook, "text/html")))[1]
    )


@pytest.mark.slow
def test_the_notebook_goes_from_a_raw_to_a_controller_and_finds_what_it_shows(tmp_path):
    stored, notebook = (nbformat.read(PATH, as_version=4) for _ in range(2))
    # With no time of quiet, the bar shows however fast the machine is.
    setup = "import closedloop.core.progress\nclosedloop.core.progress._QUIET_S = 0"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(setup))
    shown = []

    class Client(NotebookClient):
        def process_message(self, msg, cell, cell_index):
            shown.append(msg["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(msg, cell, cell_index)

    Client(notebook, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()  # on 127.0.0.1

    assert suppression_db(notebook) == pytest.approx(suppression_db(stored), abs=0.2)
    assert len(outputs(notebook, "image/png")) == len(outputs(stored, "image/png")) == 4
    assert {"Simulating", "Fitting", "Evaluating"} <= {text.partition(":")[0] for text in shown}
    assert not [each for each in outputs(notebook, "text/html") if "<progress" in each]
    assert closedloop.Scenario.load(tmp_path / "controller").source.frequency_hz == pytest.approx(
        closedloop.Scenario.load("patient-percept").source.frequency_hz, abs=1
    )
    assert (tmp_path / "controller/Makefile").is_file()
    assert (tmp_path / "likeness.pdf").read_bytes().startswith(b"%PDF")


def test_the_stored_notebook_was_run_in_order_and_holds_no_path_or_error():
    notebook = nbformat.read(PATH, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    printed = [each for cell in cells for each in cell.outputs if "data" not in each]
    assert {each.get("name") for each in printed} == {"stdout"}
    texts = [
        *(each.text for each in printed),
        *outputs(notebook, "text/plain"),
        *outputs(notebook, "text/html"),
    ]
    assert not re.search(r"(?<![\w<])/\w+/|[A-Z]:\\", "\n".join(texts))
