"""adjformula beside its peers, as a Markdown table: python -m tests.benchmarks [name ...]"""

import sys
import warnings

from tests.benchmarks import case_level, unit_level

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        case_level.fit,
        case_level.dummies,
        case_level.bootstrap,
        case_level.scale,
        case_level.glm,
        case_level.joint,
        unit_level.ranking,
        unit_level.dea,
        unit_level.imports,
    )
}
if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {min(unknown)!r}. The names are: {', '.join(BENCHMARKS)}")
warnings.filterwarnings("ignore", module="pyfixest")
print("| Work | adjformula | Against | Result | Target |\n|---|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    for row in BENCHMARKS[name]():
        print(row, flush=True)
