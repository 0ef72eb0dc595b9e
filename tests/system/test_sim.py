"""corefs-sim from the command line: its contract, its errors, and the paper's results."""
import csv
import json

import pytest

from harness import SOURCE, run

STEP = "2:0,3:0,3:1"
PLUS = "1:1,2:0,2:1,2:2,3:1"
STUDIES = ["resilience", "repair", "read", "clusters", "recoverability", "schedulers"]
FIGURES = SOURCE / "scripts" / "figures"


def sim(*words):
    done = run("corefs-sim", *words)
    assert done.stderr == ""
    return done.stdout


def plan(lost, *more, code="14,12,5"):
    return json.loads(sim("plan", "--code", code, "--lost", lost, "--json", *more))


def table(line):
    return list(csv.DictReader(sim(*line.split(), "--csv").splitlines()))


def means(line):
    return {(row["family"], row["measure"]): float(row["mean"]) for row in table(line)}


@pytest.mark.parametrize("scheduler, step, plus", [
    ("row-first", 24, 41), ("column-first", 22, 39), ("rgs", 17, 34), ("optimal", 17, 34)])
def test_step_and_plus_cost_what_the_paper_says(scheduler, step, plus):
    assert plan(STEP, "--scheduler", scheduler)["cost"] == step
    assert plan(PLUS, "--scheduler", scheduler)["cost"] == plus


def test_plan_prints_the_documented_json():
    assert plan(STEP) == {
        "recoverable": True, "clusters": 1, "cost": 17,
        "steps": [{"kind": "row", "index": 3}, {"kind": "column", "index": 0}],
        "scheduler": "optimal", "reads": 16, "stuck": []}


def test_a_hopeless_pattern_exits_0_and_the_rest_of_it_is_repaired():
    report = plan("0:0,0:1,1:0,1:1,2:3", code="5,4,2")
    assert (report["recoverable"], report["clusters"]) == (False, 2)
    assert report["steps"] == [{"kind": "column", "index": 3}]
    assert report["stuck"] == [{"row": r, "column": c} for r in (0, 1) for c in (0, 1)]


def test_plain_rs_has_no_column_repairs():
    assert plan("0:4", code="6,4,0")["steps"] == [{"kind": "row", "index": 0}]
    assert not plan("0:0,0:1,0:2", code="6,4,0")["recoverable"]


def test_a_pattern_is_a_set_and_may_be_empty():
    assert plan(STEP + ",2:0") == plan(STEP)
    assert (plan("")["clusters"], plan("")["cost"]) == (0, 0)


def test_plan_draws_the_matrix_and_the_schedule():
    assert sim("plan", "--code", "5,4,2", "--lost", "0:0,0:1,1:0,1:1,2:4") == """\
        0  1  2  3    4
row  0  !  !  .  . |  r
row  1  !  !  .  . |  r
XOR  2  .  .  .  . |  X

X lost and rebuilt   ! beyond recovery   r read   . not needed   | RS parity

cluster 1: 0:0 0:1 1:0 1:1
cluster 2: 2:4
scheduler: optimal
  1. column  4  costs  2, rebuilds 2:4
cost: 2 (reads, with no block fetched twice: 2)
recoverable: no. Beyond recovery: 0:0 0:1 1:0 1:1
"""


def test_options_may_come_before_the_command():
    assert json.loads(sim("--json", "--lost=" + STEP, "plan", "--code", "14,12,5")) == plan(STEP)


def test_help_lists_every_command_and_each_has_its_own():
    overview = sim("--help")
    for command in ["plan", "codes", *STUDIES]:
        assert f"\n  {command} " in overview
        assert sim(command, "--help").startswith(f"Usage: corefs-sim {command} ")
    assert sim("--version").startswith("corefs-sim ")


@pytest.mark.parametrize("line, message", [
    ("", "no command given"),
    ("plot", "unknown command 'plot'"),
    ("plan extra", "unexpected argument 'extra'"),
    ("plan --frob", "unknown option '--frob'"),
    ("plan -xy", "unknown option '-xy'"),
    ("plan --code", "--code needs a value"),
    ("plan --json=1", "--json takes no value"),
    ("plan --lost 0:0", "plan needs --code"),
    ("plan --code 9,6,3", "plan needs --lost"),
    ("plan --lost 0:0 --lost 1:1", "--lost is given twice"),
    ("plan --code 9,6,3 --lost 0:0 --csv", "plan does not take --csv"),
    ("plan --code 9,x,3 --lost 0:0", "code '9,x,3': K is 'x', not a small whole number"),
    ("plan --code 9,6,3 --lost 0:0,7", "--lost: '7' is not ROW:COLUMN, such as 2:0"),
    ("plan --code 9,6,3 --lost 0:0,", "--lost: '' is not ROW:COLUMN, such as 2:0"),
    ("plan --code 9,6,3 --lost 4:0",
     "--lost: the row of '4:0': '4' is not a whole number from 0 to 3"),
    ("plan --code 9,6,3 --lost 0:9",
     "--lost: the column of '0:9': '9' is not a whole number from 0 to 8"),
    ("plan --code 9,6,3 --lost \x1b", "--lost: '\\x1b' is not ROW:COLUMN, such as 2:0"),
    ("plan --code 9,6,3 --lost 0:0 --scheduler x",
     "--scheduler: 'x' is not a scheduler: choose optimal, rgs, column-first or row-first"),
    ("clusters --failures 85", "--failures: '85' is not a whole number from 0 to 84"),
    ("clusters --failures 9-3", "--failures: '3' is not a whole number from 9 to 84"),
    ("clusters --failures=", "--failures: the list is empty"),
    ("clusters --failures 0-84,0-84,0-84,0-84,0-84", "--failures: more than 417 values"),
    ("clusters --trials 0", "--trials: '0' is not a whole number from 1 to 1000000000000"),
    ("resilience --p nan", "--p: 'nan' is not a number from 1e-06 to 0.99"),
    ("resilience --lrc 14,9", "--lrc: K is 9, but two local groups need it even"),
    ("resilience --code 6,4,0", "code '6,4,0': T is 0, but CORE needs a group to compare"),
    ("read --k 7", "--k: 7 is odd, but T and an LRC's groups are half of K"),
    ("codes --disks 9 --size 4", "--size: '4' is not a size from 1M to 1P"),
    ("codes --disks 8 --size 4T --code 9,6,3", "code '9,6,3': N is 9, but there are only 8 disks"),
])
def test_a_usage_error_names_the_bad_part(line, message):
    done = run("corefs-sim", *line.split(), expect=2)
    assert done.stdout == ""
    assert done.stderr.splitlines()[0] == "corefs-sim: " + message


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        done = run("corefs-sim", "--version", stdout=full, expect=1)
    assert done.stderr == "corefs-sim: write the output: No space left on device\n"


@pytest.mark.parametrize("study", STUDIES)
def test_the_seed_decides_the_output_and_csv_matches_the_table(study):
    line = f"{study} --trials 100"
    rows = table(line)
    assert rows == table(line + " --seed 1") != table(line + " --seed 2")
    shown = [text.split() for text in sim(*line.split()).splitlines()]
    assert shown == [list(rows[0])] + [[cell or "-" for cell in row.values()] for row in rows]


def test_a_point_does_not_depend_on_the_others():
    assert table("clusters --trials 500")[5:6] == table("clusters --trials 500 --failures 6")


def test_the_results_by_failures_match_an_independent_model():
    assert float(table("clusters --failures 6")[0]["clusters"]) == pytest.approx(3.2, abs=0.05)
    shares = [float(row["recoverable"]) for row in table("recoverability --failures 5,14,20,21")]
    assert shares == [1, pytest.approx(0.96, abs=0.01), pytest.approx(0.51, abs=0.02),
                      pytest.approx(0.36, abs=0.02)]
    row = table("schedulers --failures 10")[0]
    costs = [float(row[name]) for name in ("row_first", "column_first", "rgs", "optimal")]
    assert costs == pytest.approx([70, 59, 54, 54], abs=0.7)


def test_a_point_with_nothing_to_average_is_blank():
    assert table("schedulers --failures 84 --trials 5")[0]["optimal"] == ""
    assert {row["code"] for row in table("read --stretch 1 --k 4")} == {"none"}


def test_resilience_by_formula_and_by_simulation_agree():
    rows = table("resilience --p 0.1")
    assert [row["subject"] for row in rows] == [
        "rs", "lrc", "core-bound", "core-group", "core-object"]
    for row in rows:
        expected = float(row["formula"] or row["conditioned"])
        assert float(row["simulated"]) == pytest.approx(expected, abs=0.1)


def test_rare_losses_cost_what_single_repairs_do():
    p = 0.002
    found = means(f"repair --p {p} --k 12 --stretch 1.33 --trials 300000")
    assert found["rs", "traffic"] == pytest.approx(16 * p, rel=0.06)
    assert found["lrc", "traffic"] == pytest.approx((14 / 2 + 2) * p, rel=0.06)
    assert found["core", "traffic"] == pytest.approx(14 / 2 * p, rel=0.06)
    assert found["core", "group-traffic"] == pytest.approx(14 / 2 * p * 7 / 6, rel=0.06)


def test_only_core_reads_more_than_the_object_on_one_node():
    found = means("read --p 0.1 --k 12 --stretch 1.33")
    assert found["rs", "centralized"] == found["lrc", "centralized"] == 1
    assert 1.02 < found["core", "centralized"] < 1.3
    assert found["rs", "distributed"] > found["lrc", "distributed"] > 1


def test_codes_sets_the_default_beside_plain_rs():
    rows = {row.pop("code"): row for row in table("codes --disks 9 --size 4T --code 6,4,2")}
    assert rows["9,6,3"] == {
        "family": "core", "overhead": "2.00", "usable": str(18 << 40), "tolerance": "4",
        "reads": "3", "rebuild": str(12 << 40), "vs_rs": "0.67", "default": "yes"}
    assert rows["9,6,0"] == {
        "family": "rs", "overhead": "1.50", "usable": str(24 << 40), "tolerance": "3",
        "reads": "6", "rebuild": str(24 << 40), "vs_rs": "1.00", "default": "no"}
    assert rows["6,4,2"]["overhead"] == "2.25"


@pytest.mark.parametrize("disks, tolerance", [(3, 1), (6, 2), (7, 3), (12, 3), (15, 3), (128, 3)])
def test_codes_gives_the_default_its_tolerance(disks, tolerance):
    rows = table(f"codes --disks {disks} --size 1T")
    assert [int(row["tolerance"]) for row in rows if row["default"] == "yes"] == [tolerance]


def test_the_figures_script_draws_every_figure(tmp_path):
    assert run(FIGURES, "--trials", "3000", tmp_path / "a b").stderr == ""
    pictures = list((tmp_path / "a b").glob("*.png"))
    assert len(pictures) == 9
    assert all(picture.read_bytes().startswith(b"\x89PNG") for picture in pictures)
