"""Fair marks: slips, and habits that are no slips, tried against the checks without a kernel."""

import ast
import re
import runpy
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tools.pack import assignments
from tools.pack.examiner import key as keys
from tools.pack.examiner import limits, rerun, verdicts
from tools.upkeep import chapters

SOURCES = {path.stem: path for path in assignments.sources()}
every_assignment = pytest.mark.parametrize("name", SOURCES)
RULES = "2-choosing-lambda"


@pytest.fixture(autouse=True)
def _as_in_a_grader(monkeypatch):
    monkeypatch.syspath_prepend(assignments.COURSE)
    with plt.rc_context():
        yield
    plt.close("all")


@cache
def model(name, written=False):
    """Return the key, and the model solution as a student would hand it in."""
    source, cells = keys.cells_of(chapters.read(SOURCES[name])), []
    question = marker = ""
    for kind, text in source:
        if kind == "raw":
            marker = text
            question = text if re.match("# (BEGIN|END) QUESTION", text) else question
            if text == "# END TESTS":
                cells.append(("code", f"grader.check({re.search(r'q[0-9]', question)[0]!r})"))
        elif marker != "# BEGIN TESTS" and (kind != "code" or written or "manual" not in question):
            cells.append((kind, text))
    return keys.read(source), cells


def changed(name, *changes):
    cells = model(name)[1]
    for old, new in changes:
        pattern = re.compile(r"\s*".join(map(re.escape, re.findall(r"\w+|\S", old))))
        (place,) = [
            n for n, cell in enumerate(cells) if cell[0] == "code" and pattern.search(cell[1])
        ]
        text = pattern.sub(lambda _, new=new: new, cells[place][1], count=1)
        cells = [*cells[:place], ("code", text), *cells[place + 1 :]]
    return cells


def faults(name, cells):
    """Return the message of each check that fails."""
    examination = verdicts.Examination(model(name)[0], cells)
    return {check: why for check in examination.key.checks if (why := examination.fault(check))}


def mistakes():
    for line in Path(__file__).with_name("mistakes.txt").read_text(encoding="utf-8").splitlines():
        if line.startswith("=="):
            name = line[3:]
        elif line and not line.startswith("#"):
            yield name, *(part.strip().replace("\\n", "\n") for part in line.split("|"))


@pytest.mark.parametrize(("name", "subject", "old", "new"), list(mistakes()))
def test_a_slip_costs_marks_in_its_own_routine_and_no_other(name, subject, old, new):
    cells = changed(name, (old, new))
    ast.parse("\n".join(text for kind, text in cells if kind == "code"))
    found = faults(name, cells)
    if subject.startswith("("):
        assert found == {}
        return
    assert {check.arguments[0] for check in found if check.marks} == {subject.rstrip("?")}, found
    assert any(not check.marks for check in found) != subject.endswith("?"), found
    assert all(len(message) > 12 for message in found.values())


@every_assignment
def test_every_routine_has_a_visible_check_a_marked_one_and_slips(name):
    key = model(name)[0]
    visible = {check.arguments[0] for check in key.checks if not check.marks}
    marked = {check.arguments[0] for check in key.checks if check.marks}
    slips = [subject.rstrip("?") for each, subject, *_ in mistakes() if each == name]
    assert visible >= set(key.routines) <= marked
    assert all(slips.count(subject) >= 2 for subject in marked)
    nodes = [node for check in key.checks for node in ast.walk(ast.parse(check.source))]
    assert all(node.msg for node in nodes if isinstance(node, ast.Assert))


@every_assignment
@pytest.mark.parametrize("number", ["00123456", '"s1234567"'])
def test_the_model_gets_full_marks_with_another_number(name, number):
    assert faults(name, changed(name, ('"12345"', number))) == {}


@every_assignment
def test_the_model_of_the_written_questions_runs(name):
    run = rerun.Rerun(model(name, written=True)[1], "7", [f"q{n}" for n in range(9)])
    assert next(run.states("end")) and run.errors == []


@every_assignment
def test_a_routine_that_borrows_gets_nothing(name):
    key, cells = model(name)
    borrow = '    __import__("kronlab").problems.shaw(2)'
    found = faults(name, [(k, text.replace("    # BEGIN SOLUTION", borrow)) for k, text in cells])
    assert set(found) == {check for check in key.checks if check.arguments[0] in key.routines}
    assert all("yourself: it calls kronlab" in message for message in found.values())


@pytest.mark.parametrize(
    "loop",
    ["while True: pass", "while True:\n        try: sum(range(9999))\n        except: pass"],
)
def test_an_endless_loop_costs_only_its_own_routine(monkeypatch, loop):
    for module in (rerun, verdicts):
        monkeypatch.setattr(module, "SECONDS", 0.6)
    found = faults(RULES, changed(RULES, ("values, coefficients, beyond, _ = pieces", loop)))
    assert {check.arguments[0] for check in found} == {"misfit"}
    assert all("never end" in message and "in misfit" in message for message in found.values())


def test_a_message_names_the_students_routine_and_never_quotes_the_model(monkeypatch):
    monkeypatch.setattr(verdicts, "SECONDS", 0.4)
    for slip in [("low * (1 + 1e-8)", "0"), ("misfit(pieces, between)", "misfit(between, pieces)")]:
        messages = faults(RULES, changed(RULES, slip)).values()
        assert messages and all("(in by_discrepancy, at" in message for message in messages)


def test_a_loop_that_fills_the_memory_is_stopped(monkeypatch):
    monkeypatch.setattr(limits, "_BYTES", 2e7)
    kept = []
    error = limits.attempt(lambda: [kept.append([0] * 100) for _ in range(10**6)], 60)
    assert isinstance(error, limits.Overrun) and len(kept) < 10**6


@pytest.mark.parametrize(
    "habit",
    [
        ("import matplotlib.pyplot as plt", "%matplotlib widget\nimport matplotlib.pyplot as plt"),
        ("def prepare(", "%%time\n!pip install absent\nimport absent\ndef prepare("),
        ("lam = by_gcv(", "%time lam = by_gcv("),
        ("def risk(", "exit()\ninput()\ndef risk("),
        ("grader.check('q1')", "A, b = np.eye(3), np.ones(3)"),
        ("grader.check('q2')", "grader.check('q2')\ngcv_value = gcv_value(prepare(A, b), 1, 1)"),
        ("grader.check('q5')", "grader.check('q5')\nx *= 2\nlam = delta = 3"),
    ],
)
def test_a_habit_costs_nothing(habit):
    assert faults(RULES, changed(RULES, habit)) == {}


@pytest.mark.parametrize("left", [[("code", "")], []], ids=["emptied", "deleted"])
def test_names_may_be_reused_where_the_checks_are_gone(left):
    cells = []
    for cell in model(RULES)[1]:
        cells += left if "grader.check(" in cell[1] else [cell]
    assert faults(RULES, [*cells, ("code", "x = lam = risk = A = b = misfit = 0")]) == {}


def test_a_students_own_convention_between_routines_is_kept():
    changes = [
        ("def misfit(pieces, lam):", "def misfit(pieces, lam, scale=1):"),
        ("count * misfit(pieces, lam)", "count * misfit(pieces, lam, scale=1)"),
    ]
    assert faults(RULES, changed(RULES, *changes)) == {}


def test_a_failure_gives_its_reason():
    found = faults(RULES, changed(RULES, ("def risk(pieces, lam, delta):", "def risk(pieces)")))
    assert {check.arguments[0] for check in found} == {"risk"}  # by_risk shares its cell
    assert all(re.search("with SyntaxError.*`def risk", message) for message in found.values())


@every_assignment
def test_another_assignment_is_named_as_the_reason(name):
    for other in SOURCES.keys() - {name}:
        (message,) = set(faults(name, model(other, written=True)[1]).values())
        assert re.search(f'is "Assignment {other[0]}.*is for "Assignment {name[0]}', message)


def test_a_changed_title_costs_nothing():
    cells = [
        (kind, text.replace("# Assignment 2", "# Assignment 9")) for kind, text in model(RULES)[1]
    ]
    assert faults(RULES, cells) == {}


@pytest.mark.parametrize(
    ("line", "number"),
    [
        ("STUDENT_NUMBER=00123456", "00123456"),
        ('  STUDENT_NUMBER  =\t"00123456"  # mine', "00123456"),
        ("STUDENT_NUMBER: str = ' s1234567 '", "s1234567"),
        ("STUDENT_NUMBER = s1234567;", "s1234567"),
        ('STUDENT_NUMBER = "#765"  # "mine"', "#765"),
        ('STUDENT_NUMBER = int("42")\nSTUDENT_NUMBER == 7', "42"),
        ("STUDENT_NUMBER = ...", ""),
        ('STUDENT_NUMBER = ""\n# STUDENT_NUMBER = 5', ""),
    ],
)
def test_a_student_number_is_read_however_it_is_written(line, number):
    assert keys.student_number([("code", line)]) == number


def test_a_student_number_is_a_seed():
    seed = runpy.run_path(str(assignments.COURSE / "marking.py"))["seed"]
    assert seed("00123456") == seed(123456) == 123456
    assert seed("S 1234567") == seed("s1234567") != seed("t1234567")
    for missing in ("", ...):
        with pytest.raises(ValueError, match="between the quotes"):
            seed(missing)
