"""The final project: what the students get, and what the teacher keeps."""

import re
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from tests import oracles
from tools.pack import project


@pytest.fixture(scope="module")
def folder(pack, tmp_path_factory):
    target = tmp_path_factory.mktemp("project")
    with zipfile.ZipFile(pack / "students" / "project.zip") as archive:
        archive.extractall(target)
    return target / "project"


def score(folder, truth, *pictures):
    command = [sys.executable, "score.py", truth, *pictures]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return result, [float(n) for n in re.findall(r": (\d+\.\d+) dB", result.stdout)]


def test_the_truth_is_with_the_teacher_alone(pack, folder):
    (path,) = (pack / "teachers" / "project").iterdir()
    hidden = oracles.arrays(path)
    assert path.name in (folder / "challenge.txt").read_text()
    assert sorted(oracles.arrays(folder / "challenge.npz")) == ["blurred", "lamp"]
    assert [p.name for p in folder.glob("*truth*")] == ["practice-truth.npz"]
    practice = oracles.arrays(folder / "practice-truth.npz")["truth"]
    assert not np.allclose(hidden["truth"][:200, :200], practice[:200, :200], atol=0.1)

    np.save(folder / "as-given.npy", oracles.arrays(folder / "challenge.npz")["blurred"])
    _, (untouched,) = score(folder, path, "as-given.npy")
    assert untouched + 2 < hidden["baseline"] < hidden["reference"] - 1


def test_the_brief_names_only_files_that_are_there(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(project, "make", lambda secret: ({}, {}))
    project.build(tmp_path / "practice", tmp_path / "teachers", None)
    for given in (folder, tmp_path / "practice"):
        named = re.findall(r"[\w-]+\.npz", (given / "brief.md").read_text(encoding="utf-8"))
        assert set(named) == {path.name for path in given.glob("*.npz")}


def test_a_secret_gives_the_same_picture_again(pack, folder):
    data, _ = project.make("challenge a phrase for the tests")
    assert np.array_equal(data["blurred"], oracles.arrays(folder / "challenge.npz")["blurred"])
