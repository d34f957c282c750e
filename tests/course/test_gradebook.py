"""From submissions to the course's table, by the commands on the teachers' page."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bs4 import BeautifulSoup

from tools import mark
from tools.pack.marks import gradebook, parts, tables
from tools.upkeep import chapters

NAME = "2-choosing-lambda"
PAGE = (chapters.ROOT / "book/reference/teachers.md").read_text(encoding="utf-8")
COMMANDS = re.findall(r"(?m)^\$K/.*", PAGE.replace("\\\n", ""))
TRUTH = np.random.default_rng(0).uniform(0.1, 0.8, (40, 40))
REPORT = [
    "model (out of 20)",
    "evidence (out of 25)",
    "parameters (out of 15)",
    "limits (out of 10)",
]


def rows(path, key="file"):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return {row[key]: row for row in csv.DictReader(file)}


def enter(sheet, changes, delimiter=",", encoding="utf-8-sig"):
    """Change some rows, which are named by their files, and save as a spreadsheet would."""
    table = [row | changes.get(name, {}) for name, row in rows(sheet).items()]
    with open(sheet, "w", encoding=encoding, newline="") as file:
        writer = csv.DictWriter(file, table[0], delimiter=delimiter)
        writer.writeheader()
        writer.writerows(reversed(table))


def feedback(folder, number):
    (path,) = Path(folder, "feedback").glob(f"{number}_*")
    return " ".join(path.read_text(encoding="utf-8").split())


def documented(words, folder, home):
    """Run the page's one command that holds the words, with pipes and a locale like Windows's."""
    (line,) = [line for line in COMMANDS if words in line]
    line = line.replace("$K/.venv/bin/python", sys.executable).replace("$K/output/course", "PACK")
    places = {"$K": chapters.ROOT, "PACK": home / "pack", "~": home}
    command = shlex.split(line)
    for old, new in places.items():
        command = [word.replace(old, str(new)) for word in command]
    env = os.environ | {"PYTHONPATH": "", "PYTHONIOENCODING": "cp1252", "PYTHONUTF8": "0"}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="cp1252")


def test_a_class_goes_from_its_folder_to_the_courses_table(handouts, tmp_path):
    teachers = shutil.copytree(handouts / "teachers", tmp_path / "pack/teachers")
    work, marks = tmp_path / "the class", tmp_path / "marks" / NAME
    work.mkdir()
    model = (teachers / f"assignments/{NAME}-solution.ipynb").read_text(encoding="utf-8")
    honest = model.replace('"python3"', '"conda-base-py"').replace("12345", "s1234567")
    files = {
        "ada λ.ipynb": honest.replace("**Model answer.** They are", "Ada finds"),
        "=SUM(1,2).ipynb": model.replace("rejected + beyond", "rejected").replace("12345", "0042"),
        "cut.ipynb": model[:999],
        "other.ipynb": (teachers / "assignments/3-kronecker-solution.ipynb").read_text("utf-8"),
    }
    assert "conda-base-py" in honest
    for name, text in files.items():
        (work / name).write_text(text, encoding="utf-8")

    result = documented("-grader.zip", work, tmp_path)
    assert result.returncode == 1 and "[4/4] other.ipynb: 0 of 16 (the notebook" in result.stderr
    totals = {name: row["total (out of 24)"] for name, row in rows(marks / "marks.csv").items()}
    assert totals == {
        "ada λ.ipynb": "16",
        "'=SUM(1,2).ipynb": "14",
        "cut.ipynb": "0",
        "other.ipynb": "0",
    }
    assert re.search(r"1 of 3 - misfit.*outside the span. Question 2: 5", feedback(marks, "0042"))
    assert "cut short" in feedback(marks, "unknown") and "Assignment 3" in feedback(marks, "12345")
    page = BeautifulSoup((marks / "written.html").read_text(encoding="utf-8"), "html.parser")
    last = page.select("section")[-1]
    assert "Rubric." in last.aside.text and "Ada finds" in last.select("article")[1].text
    assert (marks / page.select_one("script[src]")["src"]).is_file()

    entry = {"q6 (out of 5)": "4", "q7 (out of 3)": "2.5", "comment": "Well argued."}
    enter(marks / "written.csv", {"ada λ.ipynb": entry})
    (teachers / "project").mkdir()
    np.savez(teachers / "project/truth-XXXXXX.npz", truth=TRUTH, baseline=30, reference=50)
    np.save(tmp_path / "S1234567.npy", TRUTH + 0.01)
    shutil.make_archive(str(work / "download"), "zip", tmp_path, "S1234567.npy")
    assert documented("truth-", work, tmp_path).returncode == 0
    enter(
        marks.parent / "project/written.csv",
        {"download.zip/S1234567.npy": dict.fromkeys(REPORT, 9)},
    )
    assert documented("--collect", work, tmp_path).returncode == 0
    course = rows(marks.parent / "course.csv", "student number")
    columns = f"{NAME} (out of 24)", "project (out of 100)", "total (out of 124)"
    assert [course["s1234567"][name] for name in columns] == ["22.5", "56", "78.5"]
    assert [course["0042"][name] for name in columns] == ["", "", ""]
    assert "q6 is not yet marked" in course["0042"]["notes"]
    assert feedback(marks, "s1234567").endswith("Total: 22.5 of 24 Well argued.")


def test_with_no_folder_for_marks_a_table_is_printed(handouts, tmp_path):
    grader, model = (
        handouts / f"teachers/assignments/3-kronecker-{end}"
        for end in ("grader.zip", "solution.ipynb")
    )
    (tmp_path / "broken.ipynb").write_text("not a notebook")
    command = [sys.executable, "-m", "tools.mark", grader, tmp_path / "broken.ipynb", model]
    with subprocess.Popen(command, cwd=chapters.ROOT, stdout=subprocess.PIPE, text=True) as run:
        table = csv.DictReader(run.stdout)
        assert "JSON" in next(table)["problem"] and run.poll() is None  # a row comes at once
        (marked,) = table
    assert run.returncode == 1 and marked["student number"] == "12345"
    assert [float(marked[q]) for q in ("q1", "q2", "q3", "q5", "total")] == [2, 5, 2, 5, 14]


def test_a_notebook_that_crashes_python_gets_a_reason(handouts):
    cells = [("code", "def forward(C, R, X): ...\nimport os\nos._exit(1)")]
    with pytest.raises(RuntimeError, match="crashed Python"):
        parts.run_otter(handouts / "teachers/assignments/3-kronecker-grader.zip", cells, 600)


def test_a_students_code_is_not_given_the_teachers_variables(handouts, tmp_path, monkeypatch):
    monkeypatch.setenv("KRONLAB_PROJECT_SECRET", "a phrase")
    monkeypatch.setenv("SOME_PASSWORD", "a word")
    seen = tmp_path / "seen"
    code = f"def forward(C, R, X): ...\nimport os\nopen({str(seen)!r}, 'w').write(str(os.environ))"
    parts.run_otter(handouts / "teachers/assignments/3-kronecker-grader.zip", [("code", code)], 600)
    assert "PATH" in seen.read_text() and not re.search("a phrase|a word", seen.read_text())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command, beside a project's truth and two pictures that earn 20 and 30 marks."""
    monkeypatch.chdir(tmp_path)
    Path("class").mkdir()
    np.savez("truth.npz", truth=TRUTH, baseline=30, reference=50)
    np.save("class/s1001.npy", TRUTH + 0.01)
    np.save("class/s1002.npy", TRUTH)

    def run(line="truth.npz class --into marks"):
        monkeypatch.setattr(sys, "argv", ["mark", *line.split()])
        try:
            code = mark.main()
        except SystemExit as stop:
            code = stop.code
        return code, capsys.readouterr().err

    return run


SHEET, DONE = Path("marks/project/written.csv"), dict.fromkeys(REPORT, "1")


def totals():
    table = rows("marks/course.csv", "student number")
    return {number: row["total (out of 100)"] for number, row in table.items()}


@pytest.mark.parametrize("saved_as", [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-8")])
def test_late_work_leaves_the_teachers_entries_as_they_are(run, saved_as):
    run()
    entry = DONE | {"adjustment": "−2,5", "comment": "Très bien; but late"}
    enter(SHEET, {"class/s1001.npy": entry, "class/s1002.npy": DONE}, *saved_as)
    before = SHEET.read_bytes()
    np.save("class/s1003.npy", TRUTH)
    assert run()[0] == 0 and SHEET.read_bytes().startswith(before)
    assert totals() == {"s1001": "21.5", "s1002": "34", "s1003": ""}
    assert feedback("marks/project", "s1001").endswith("21.5 of 100 Très bien; but late")


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16", "utf-16-le", "shift_jis"])
def test_a_sheet_in_another_encoding_is_refused_and_left_alone(run, encoding):
    run()
    enter(SHEET, {"class/s1001.npy": {"comment": "Хорошо"}}, encoding=encoding)
    before = SHEET.read_bytes()
    for line in ("--collect marks", "truth.npz class --into marks"):
        code, said = run(line)
        assert code == 2 and "CSV UTF-8" in said and SHEET.read_bytes() == before


@pytest.mark.parametrize("above", ["sep=;\r\n", "Marks, 2026;;\n\n", ""])
@pytest.mark.parametrize("style", [str.title, str.upper])
def test_a_sheet_may_have_lines_above_its_headings_and_capitals(run, above, style):
    run()
    enter(SHEET, {"class/s1001.npy": DONE | {"comment": "Хорошо"}}, ";")
    head, rest = SHEET.read_text(encoding="utf-8-sig").split("\n", 1)
    SHEET.write_text(f"{above}{style(head)}\n{rest}", encoding="utf-8-sig")
    np.save("class/s1003.npy", TRUTH)
    assert run()[0] == 0 and totals() == {"s1001": "24", "s1002": "", "s1003": ""}
    assert feedback("marks/project", "s1001").endswith("Хорошо")


@pytest.mark.parametrize(
    "typed", ["2.02301E+11", "2,02301E+11", "2E+11", "1003.0", "skipped", "same as 1002", "?"]
)
def test_a_correction_that_is_no_student_number_is_flagged(run, typed):
    run()
    enter(SHEET, {"class/s1001.npy": DONE | {gradebook.CORRECTED: typed}})
    assert f'the correct number is "{typed}"' in run("--collect marks")[1]
    assert totals() == {"s1001": "", "s1002": ""}


def test_the_work_grows_with_the_class_and_not_with_its_square(run, monkeypatch):
    written, replace = [], tables.replace
    monkeypatch.setattr(tables, "replace", lambda *each: written.append(replace(*each)))
    monkeypatch.setattr(parts.Project, "mark", lambda *_: None)
    for number in range(2000, 2040):
        Path(f"class/s{number}.npy").touch()
    run()
    assert 42 < len(written) < 5 * 42


def test_a_second_run_waits_for_the_first(run):
    command = [sys.executable, mark.__file__, "truth.npz", "class", "--into", "marks"]
    with gradebook.locked(Path("marks")):
        second = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert "Waiting" in second.stderr.readline() and not SHEET.exists()
    second.communicate()
    assert second.returncode == 0 and len(totals()) == 2


def test_a_folder_that_a_release_wrote_opens_whole(run):
    """Version 0.1.0 wrote this folder. Never change it: add another beside it."""
    stored = Path(__file__).with_name("marks-0.1.0")
    shutil.copytree(stored, "marks")
    made = ["course.csv", "*/marks.csv", "*/feedback/*"]
    for path in [path for pattern in made for path in Path("marks").glob(pattern)]:
        path.unlink()
    assert run("--collect marks")[0] == 0
    for path in [path for path in stored.rglob("*") if path.is_file()]:
        assert Path("marks", path.relative_to(stored)).read_bytes() == path.read_bytes(), path

    gradebook.Marks(Path("marks/3-kronecker")).write_answers()
    assert "pas sûre" in Path("marks/3-kronecker/written.html").read_text(encoding="utf-8")
    assert run()[0] == 0  # late work joins it
    course = rows("marks/course.csv", "student number")
    assert course["s7001"]["total (out of 123)"] == "39" and len(course) == 4


def test_marking_goes_on_from_where_it_was_stopped(run, monkeypatch):
    marked, original = [], parts.Project.mark

    def stop_once(part, submission, result):
        marked.append(submission.name)
        if len(marked) == 2:
            raise KeyboardInterrupt
        original(part, submission, result)

    monkeypatch.setattr(parts.Project, "mark", stop_once)
    assert run()[0] == 130 and list(rows("marks/project/marks.csv")) == ["class/s1001.npy"]
    assert run()[0] == 0 and marked[2:] == ["class/s1002.npy"]
    np.savez("truth.npz", truth=TRUTH, baseline=40, reference=50)  # a new grader marks again
    run()
    assert rows("marks/project/marks.csv")["class/s1001.npy"]["score (out of 30)"] == "10"


def test_a_missing_or_repeated_number_waits_for_the_teacher(run):
    np.save("class/mine.npy", TRUTH + 0.01)
    np.save("class/S1002 (1).npy", TRUTH + 0.01)
    run()
    enter(SHEET, dict.fromkeys(rows(SHEET), DONE))
    said = run("--collect marks")[1]
    assert "(class/mine.npy): the student number is missing" in said
    assert said.count("2 submissions have this student number") == 2
    assert totals() == {"s1001": "24", "S1002": "", "": ""}

    numbers = {"class/mine.npy": "s1003", "class/S1002 (1).npy": "skip"}
    enter(SHEET, {name: {gradebook.CORRECTED: number} for name, number in numbers.items()})
    assert "number" not in run("--collect marks")[1]
    assert totals() == {"s1001": "24", "s1002": "34", "s1003": "24"}
    assert len(list(Path("marks/project/feedback").iterdir())) == 3


@pytest.mark.parametrize("typed", ["21", "-1", "good", "nan", "1/2"])
def test_a_slip_of_the_teachers_is_pointed_out_and_not_added_up(run, typed):
    run()
    enter(SHEET, {"class/s1001.npy": DONE | {REPORT[0]: typed}})
    assert f'model is "{typed}", not a mark from 0 to 20' in run("--collect marks")[1]
    assert totals()["s1001"] == ""


def test_every_zero_for_the_project_has_a_reason(run):
    np.save("class/s1003.npy", 0 * TRUTH)
    np.save("class/s1004.npy", TRUTH[1:])
    np.save("class/s1005.npy", 255 * TRUTH)
    Path("class/s1006.pdf").touch()
    assert run()[0] == 1
    notes = {"s1003": "far below", "s1004": "shape", "s1005": "0 to 255", "s1006": "not a .npy"}
    for number, words in notes.items():
        assert words in feedback("marks/project", number)
        assert words in rows("marks/course.csv", "student number")[number]["notes"]
        assert totals()[number] == ""  # the report may still earn marks


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("truth.npz absent", "there is no file absent"),
        ("truth.npz empty", "no submissions in empty"),
        ("class/s1001.npy class", "neither a grader nor"),
        ("truth.npz", "give a grader and the submissions"),
        ("--collect class", "nothing has been marked"),
    ],
)
def test_a_wrong_command_is_explained(run, line, words):
    Path("empty").mkdir()
    code, said = run(line)
    assert code == 2 and words in said


def test_a_spoilt_sheet_is_refused_and_left_alone(run):
    run()
    text = SHEET.read_text(encoding="utf-8")
    for spoilt, words in [
        (text.replace("comment", "remark"), 'no column "comment"'),
        (text + text.splitlines()[1], "two rows"),
        (text.replace(",,class/s1001", ',"open,class/s1001'), "stray quotation mark"),
    ]:
        SHEET.write_text(spoilt, encoding="utf-8")
        code, said = run()
        assert code == 2 and words in said and SHEET.read_text(encoding="utf-8") == spoilt


def test_a_pattern_that_the_shell_left_alone_is_expanded(run):
    assert run("truth.npz class/*.npy --into marks")[0] == 0 and len(totals()) == 2


@pytest.mark.parametrize("text", ["=SUM(1,2)", "+1", "-A1", "@A1", "\t=1", "a;=1"])
def test_a_students_text_is_never_a_formula(text):
    written = tables.cell(text)
    assert written.replace("'", "") == text
    assert not any(part.strip().startswith(tuple("=+-@")) for part in written.split(";"))
    assert tables.cell(-2.5) == "-2.5"
