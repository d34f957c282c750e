"""kronlab outside its checkout. These tests download its dependencies: `make test-install`."""

import json
import os
import shutil
import subprocess
import sys
import venv

import pytest

import kronlab
from tools.upkeep import chapters

pytestmark = pytest.mark.install

DEBLUR = """
import matplotlib.pyplot as plt
import numpy as np
import kronlab as kl

assert "site-packages" in kl.__file__, kl.__file__
plt.style.use("kronlab.book")
problem = kl.problems.make_problem("defocus", 64)
restored = kl.deblur(problem.b, problem.psf, precision="fp16")
assert restored.converged
assert problem.error(restored.image) < 0.8 * problem.error(problem.b)
np.save("blurred.npy", problem.b)
np.save("psf.npy", problem.psf)
"""


def run(*command, cwd, check=True, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("KRONLAB", "PYTHON"))}
    inherited.pop("MPLBACKEND", None)
    result = subprocess.run(
        command, cwd=cwd, env=inherited | variables, capture_output=True, text=True
    )
    assert not (check and result.returncode), result.stdout + result.stderr
    return result


@pytest.fixture
def source(tmp_path):
    """A copy of the package's source as it is now, committed or not."""
    folder = tmp_path / "source"
    chapters.copy_package(folder)
    return folder


@pytest.fixture
def scripts(tmp_path):
    """The folder of programs in a new, empty environment."""
    venv.create(tmp_path / "clean", with_pip=True, symlinks=os.name != "nt")
    yield tmp_path / "clean" / ("Scripts" if os.name == "nt" else "bin")
    shutil.rmtree(tmp_path / "clean")


def test_the_wheel_deblurs_an_image_with_no_extras(source, scripts, tmp_path):
    run(sys.executable, "-m", "build", cwd=source)
    (wheel,) = source.glob("dist/*.whl")
    run(scripts / "pip", "install", "--no-compile", wheel, cwd=tmp_path)
    run(scripts / "python", "-c", DEBLUR, cwd=tmp_path)
    arguments = ["deblur", "blurred.npy", "--psf", "psf.npy", "-o", "sharp.npy"]
    run(scripts / "kronlab", *arguments, cwd=tmp_path)
    assert (tmp_path / "sharp.npy").exists()


def test_a_notebook_from_the_site_runs_unedited(site, source, scripts, tmp_path):
    run(scripts / "pip", "install", "--no-compile", "ipykernel", "nbclient", cwd=tmp_path)
    shutil.copy(site / "_sources/book/01-blur.ipynb", tmp_path)
    execute = [scripts / "jupyter-execute", "01-blur.ipynb", "--inplace"]
    run(*execute, cwd=tmp_path, PATH=str(scripts))  # so with no git
    notebook = json.loads((tmp_path / "01-blur.ipynb").read_text(encoding="utf-8"))
    assert "SelectionSliderModel" in json.dumps(notebook["metadata"]["widgets"])
    run(scripts / "python", "-c", DEBLUR, cwd=tmp_path)

    # A reader who came last term has an older version.
    (source / "kronlab/_version.py").write_text('__version__ = "0.1.0"')
    run(scripts / "pip", "install", "--no-compile", "--no-deps", source, cwd=tmp_path)
    version = [scripts / "python", "-c", "import kronlab; print(kronlab.__version__)"]
    assert run(*version, cwd=tmp_path).stdout.strip() == "0.1.0"
    set_up = next(cell for cell in notebook["cells"] if cell["cell_type"] == "code")
    run(scripts / "python", "-c", "".join(set_up["source"]), cwd=tmp_path)
    assert run(*version, cwd=tmp_path).stdout.strip() == kronlab.__version__
