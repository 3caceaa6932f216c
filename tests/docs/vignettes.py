"""Running the vignettes. `make vignettes` stores their outputs anew."""

import base64
import io
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted((Path(__file__).parents[2] / "vignettes").glob("*.ipynb"))
# Warnings are part of the lesson, but the kernel's file names and the compiler's notice are not.
SETUP = """
import warnings
warnings.showwarning = lambda message, kind, *_, **__: print(f"{kind.__name__}: {message}")
%config InlineBackend.rc = {"figure.dpi": 80}
"""


def run(path):
    """The notebook with fresh outputs, and nothing that depends on the machine or the clock."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True, "store_widget_state": False}
        resources = {"metadata": {"path": folder}}
        NotebookClient(notebook, timeout=600, resources=resources, **options).execute()
    del notebook.cells[0]
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    for number, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), start=1):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for holder in (cell, *cell.outputs):
            if "execution_count" in holder:
                holder.execution_count = number
    return notebook


def shown(notebook):
    """Each cell's outputs as text. A figure stands for itself by its kind alone."""
    return [
        [
            "a figure"
            if "image/png" in output.get("data", {})
            else output.get("text") or output.data["text/plain"]
            for output in cell.outputs
        ]
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def _shrink(data):
    """A palette makes a plot about a third of its size."""
    image, buffer = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))), io.BytesIO()
    image.convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE).save(buffer, "png", optimize=True)
    data["image/png"] = base64.b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    import sys

    for path in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        notebook = run(path)
        for output in (each for cell in notebook.cells for each in cell.get("outputs", [])):
            if "image/png" in output.get("data", {}):
                _shrink(output.data)
        nbformat.write(notebook, path)
