"""adjformula beside its peers, as a Markdown table: python -m tests.benchmarks [name ...]"""

import sys
import warnings

from tests.benchmarks import case_level, factors, files, large_data, summaries, survival, unit_level
from tests.benchmarks.model_building import model_building

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        summaries.summary,
        summaries.small_summary,
        summaries.new_families,
        summaries.many_units,
        summaries.unasked_checks,
        model_building,
        case_level.fit,
        case_level.dummies,
        case_level.bootstrap,
        case_level.bootstrap_memory,
        case_level.scale,
        case_level.glm,
        case_level.joint,
        case_level.automatic,
        factors.crossed,
        factors.weak_links,
        factors.crossed_scale,
        factors.crossed_errors,
        survival.survival,
        files.reading,
        large_data.large_data,
        unit_level.ranking,
        unit_level.dea,
        summaries.starting,
    )
}
if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {min(unknown)!r}. The names are: {', '.join(BENCHMARKS)}")
warnings.filterwarnings("ignore", module="pyfixest")
print("| Work | adjformula | Against | Result |\n|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    for row in BENCHMARKS[name]():
        print(row, flush=True)
