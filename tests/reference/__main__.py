"""Run the R scripts again and store their output: python -m tests.reference [script ...]"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.reference import PACKAGES, real_data

here = Path(__file__).parent
scripts = sys.argv[1:] or sorted({path.stem for path in here.glob("*.R")} - {"common"})
with tempfile.TemporaryDirectory() as folder:
    code = "".join((here / f"{script}.R").read_text("utf-8") for script in scripts)
    for name in (name for name in PACKAGES if name in code):
        real_data(name).to_csv(Path(folder) / f"{name}.csv", index=False)
    for script in scripts:
        print(script, flush=True)
        subprocess.run(["Rscript", f"{script}.R", folder], cwd=here, check=True)
