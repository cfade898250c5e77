"""Run the coverage study and rewrite its tables: python -m tests.coverage [pattern]

Only cells whose description matches the regular expression are run again.
"""

import json
import os
import re
import sys
from multiprocessing import get_context

from tests.coverage import study, tables
from tests.coverage.trials import run_named

if __name__ == "__main__":
    os.environ.update(ADJFORMULA_THREADS="1", OMP_NUM_THREADS="1")
    pattern, results = "".join(sys.argv[1:2]), study.stored()
    cells = [c for group in study.CELLS.values() for c in group if re.search(pattern, repr(c))]
    jobs = [(cell, getattr(cell, "sets", study.SETS)) for cell in cells]
    with get_context("spawn").Pool() as pool:
        for name, measures in pool.imap_unordered(run_named, jobs):
            results[name] = measures
            lines = (f"{json.dumps(key)}: {json.dumps(results[key])}" for key in sorted(results))
            study.RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
            print(name, flush=True)
    tables.PAGE.write_text(tables.filled(tables.PAGE.read_text("utf-8"), results), "utf-8")
