"""Run every Python block of the README and the manual, every example, and every notebook."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]


def run(script, folder):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    command = [sys.executable, "-W", "error::RuntimeWarning", str(script)]
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)


def main():
    with tempfile.TemporaryDirectory() as folder:
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
            if blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
                print(page.name, flush=True)
                script = Path(folder, "page.py")
                script.write_text("\n".join(blocks), "utf-8")
                run(script, folder)
        for script in sorted((ROOT / "examples").glob("*.py")):
            print(script.name, flush=True)
            run(script, folder)
        for notebook in sorted((ROOT / "examples").glob("*.ipynb")):
            print(notebook.name, flush=True)
            NotebookClient(nbformat.read(notebook, as_version=4), timeout=600).execute(cwd=folder)


if __name__ == "__main__":
    main()
