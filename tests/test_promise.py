"""A few of the random benches. `python -m validation.random_benches` runs hundreds."""

import pytest

from validation.random_benches import verdicts
from validation.random_benches.cases import case


@pytest.mark.parametrize("seed", [3, 4, 7, 46, 47, 55])
def test_a_random_bench_is_within_the_promise(seed):
    verdict = verdicts.judge(case(seed))
    assert verdict.kind == verdicts.RIGHT, str(verdict)


def test_a_wrong_frame_is_not_excused_by_a_warning_of_something_else():
    tilted_lens = case(46)
    verdict = verdicts.judge(tilted_lens._replace(frame=1.02 * tilted_lens.frame))
    assert (verdict.kind, verdict.beyond_the_solver) == (verdicts.SILENT, True)
    assert not verdicts.rates([verdict])[0].passes
