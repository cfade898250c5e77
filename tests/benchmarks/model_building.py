"""drop1, anova and explain beside a summary, with ten terms."""

import time

import adjformula as adj
from tests.benchmarks.harness import slower, terms, workload


def _seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def model_building(cases=1_000_000, units=1000):
    """Each verb gets a fit of its own, so that it finds nothing worked out."""
    data, formula = workload(cases, units, covariates=9), f"y ~ {terms(9)} | unit"
    adj.two_way(formula, data.head(20_000), cov_type="auto").summary()  # for the imports
    for kind in ("classical", "auto"):
        seconds = {
            verb: _seconds(getattr(adj.two_way(formula, data, cov_type=kind), verb))
            for verb in ("summary", "drop1", "anova", "explain")
        }
        summary = seconds.pop("summary")
        for verb, own in seconds.items():
            yield slower(f"`{verb}`, {cases:,} cases, {kind}", own, "`summary`", summary)


if __name__ == "__main__":
    print(*model_building(), sep="\n")
