"""Run the coverage study and rewrite its tables: python -m tests.coverage [pattern]

Only cells whose description matches the regular expression are run again. The pattern "new"
runs those without a stored result.
"""

import os
import re
import sys
from multiprocessing import get_context

from adjformula.numerics.parallel import thread_count
from tests.coverage import study, tables
from tests.coverage.levels import check_levels
from tests.coverage.trials import run_named

if __name__ == "__main__":
    pattern, workers = "".join(sys.argv[1:2]), thread_count()
    os.environ.update(ADJFORMULA_THREADS="1", OMP_NUM_THREADS="1")
    cells, results = study.BY_NAME, study.stored()
    jobs = [
        (cell, getattr(cell, "sets", study.SETS))
        for name, cell in cells.items()
        if (name not in results if pattern == "new" else re.search(pattern, name))
    ]
    with get_context("spawn").Pool(workers) as pool:
        for name, measures in pool.imap_unordered(run_named, jobs):
            results[name] = measures
            study.store(results, cells[name])
            print(name, measures, flush=True)
    for page in tables.PAGES:
        page.write_text(tables.filled(page.read_text("utf-8"), results), "utf-8")
    check_levels(results)
