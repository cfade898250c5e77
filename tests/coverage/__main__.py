"""Run the coverage study and rewrite its tables: python -m tests.coverage [pattern]

Only cells whose description matches the regular expression are run again. The pattern "new"
runs those without a stored result.
"""

import json
import os
import re
import sys
from multiprocessing import get_context

from adjformula.numerics.parallel import thread_count
from tests.coverage import study, tables
from tests.coverage.trials import run_named

if __name__ == "__main__":
    pattern, workers = "".join(sys.argv[1:2]), thread_count()
    os.environ.update(ADJFORMULA_THREADS="1", OMP_NUM_THREADS="1")
    cells = {repr(cell): cell for group in study.CELLS.values() for cell in group}
    results = {name: found for name, found in study.stored().items() if name in cells}
    jobs = [
        (cell, getattr(cell, "sets", study.SETS))
        for name, cell in cells.items()
        if (name not in results if pattern == "new" else re.search(pattern, name))
    ]
    with get_context("spawn").Pool(workers) as pool:
        for name, measures in pool.imap_unordered(run_named, jobs):
            results[name] = measures
            lines = (f"{json.dumps(key)}: {json.dumps(results[key])}" for key in sorted(results))
            study.RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
            print(name, flush=True)
    tables.PAGE.write_text(tables.filled(tables.PAGE.read_text("utf-8"), results), "utf-8")
