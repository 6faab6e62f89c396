"""Profile five replicates of each model of the main study, in one process."""

import cProfile
from pathlib import Path
from types import CodeType

from tabulate import tabulate
from threadpoolctl import threadpool_limits

from smcal_cli.study.define.plan import Plan, make_plan
from smcal_cli.study.define.studyfile import StudyFile
from smcal_cli.study.run.replicate import Replicate

STUDY = Path(__file__).parent.parent / "configs" / "high_dim.yaml"


def run(plan: Plan, numbers: range) -> None:
    for model in {cell.model for cell in plan.cells.values()}:
        cells = {key: cell for key, cell in plan.cells.items() if cell.model is model}
        for number in numbers:
            replicate = Replicate(model, plan.outline.seed, number, plan.outline.test_size)
            for key, cell in cells.items():
                replicate.run(key, cell)


def name(code: CodeType | str) -> str:
    if isinstance(code, str):
        return code.strip("<>")
    return f"{Path(code.co_filename).name}: {code.co_name}"


if __name__ == "__main__":
    plan = make_plan(StudyFile(STUDY))
    run(plan, range(1, 2))  # compile
    with threadpool_limits(1), cProfile.Profile() as profile:
        run(plan, range(2, 7))
    entries = sorted(profile.getstats(), key=lambda entry: -entry.inlinetime)
    total = sum(entry.inlinetime for entry in entries)
    rows = [(name(entry.code), entry.callcount, 100 * entry.inlinetime / total) for entry in entries[:8]]
    print(tabulate(rows, ["Function", "Calls", f"% of {total:.1f} s"], "github", floatfmt=".0f", intfmt=","))
