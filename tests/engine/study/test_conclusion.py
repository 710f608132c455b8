"""A study's conclusion names no winner that its tests do not support."""

from pso.request.limits import Limits
from pso.study.report import compare
from pso.study.resolve import resolve_study
from pso.study.schemas import StudyRequestSchema

GOOD, BAD = list(range(10)), list(range(100, 110))


def compared(*problems, **stop):
    """Each problem has a list of runs for each variant. A run is a value, a status, or a row."""
    variants = [{"variant": "ldiw", "name": name} for name in "abc"[: len(problems[0])]]
    request = {"problems": [{"benchmark": "sphere"}] * len(problems), "variants": variants}
    request |= {"runs": len(problems[0][0]), "stop": stop}
    design = resolve_study(request, StudyRequestSchema(), Limits()).design
    return compare(design, [row(run) for problem in problems for runs in problem for run in runs])


def row(run):
    given = (
        run if isinstance(run, dict) else {"status" if isinstance(run, str) else "best_value": run}
    )
    return {"status": "succeeded", "violation": 0} | given


def order(ranks):
    return "".join(each["variant"] for each in ranks)


def says(result, words):
    return words in " ".join(result["conclusion"]["basis"])


def test_a_variant_wins_if_it_beats_every_other_and_is_never_beaten():
    assert compared([BAD, GOOD], [GOOD, GOOD])["conclusion"]["winner"] == "b"
    for result in (compared([BAD, GOOD], [BAD, GOOD], [GOOD, BAD]), compared([GOOD, GOOD, BAD])):
        assert result["conclusion"]["winner"] is None
        assert says(result, "do not put one variant ahead of all")
    assert result["conclusion"]["problems"] == [{"problem": 0, "unbeaten": ["a", "b"]}]


def test_without_a_significant_difference_there_is_no_winner():
    result = compared([GOOD, [x + 1 for x in GOOD]])
    assert result["conclusion"]["winner"] is None
    assert says(result, "No difference is significant")


def test_one_narrow_win_among_many_problems_is_not_enough():
    narrow = [GOOD, [x + 3.5 for x in GOOD]]
    assert compared(narrow)["conclusion"]["winner"] == "a"
    assert compared(narrow, *[[GOOD, GOOD]] * 9)["conclusion"]["winner"] is None


def test_a_problem_without_runs_is_named_and_prevents_a_winner():
    result = compared([GOOD, BAD], [["cancelled"] * 10] * 2)
    assert (result["conclusion"]["winner"], order(result["conclusion"]["order"])) == (None, "ab")
    assert says(result, "rests on 1 of the 2 problems")
    assert says(compared([GOOD, ["cancelled"] * 10]), "nothing is ranked")


def test_failed_runs_rank_last():
    result = compared([["failed"] * 8 + [0, 1], BAD])
    assert (order(result["ranking"]), order(result["conclusion"]["order"])) == ("ab", "ba")
    assert says(result, "Failed runs rank last. There are 8.")


def test_with_a_target_runs_rank_by_success_and_then_by_speed():
    quick, slow = (
        [{"best_value": v, "evaluations": n + i} for i in GOOD]
        for v, n in [(0.9, 168), (0.1, 3840)]
    )
    result = compared([slow, [{"best_value": 2, "evaluations": 1}] * 10, quick], target=1)
    assert (order(result["ranking"]), order(result["conclusion"]["order"])) == ("acb", "cab")
    assert (
        result["conclusion"]["winner"]
        == result["conclusion"]["problems"][0]["tests"]["pairs"][1]["better"]
        == "c"
    )


def test_too_few_runs_name_no_winner_and_the_basis_says_how_many_it_takes():
    for runs in (2, 3):
        result = compared([[0] * runs, [1] * runs])
        assert result["conclusion"]["winner"] is None
        assert says(result, "too few runs to name a winner. That takes 4 of each")
    assert compared([[0] * 4, [1] * 4])["conclusion"]["winner"] == "a"
    assert says(compared(*[[[0] * 4, [1] * 4]] * 2), "That takes 5 of each")
    assert compared(*[[[0] * 5, [1] * 5]] * 2)["conclusion"]["winner"] == "a"


def test_the_basis_says_when_no_run_met_the_target():
    result = compared([GOOD, BAD], target=-1)
    assert says(result, "No run met the target")
    assert not says(result, "rank first")
