"""Run notebook.ipynb in an empty folder, and store the outputs that its page on the site shows."""

import tempfile
from pathlib import Path

import nbclient
import nbformat

PATH = Path(__file__).with_name("notebook.ipynb")

if __name__ == "__main__":
    notebook = nbformat.read(PATH, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.execute(notebook, cwd=folder, record_timing=False, coalesce_streams=True)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Warnings name a temporary file, and a fit's own text repeats them.
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    nbformat.write(notebook, PATH)
