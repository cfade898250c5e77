"""The finding that more events were taken to be good, because nobody said otherwise."""

from collections.abc import Iterator

from adjformula.case_level.families.protocol import Model
from adjformula.case_level.fitting.study import Study
from adjformula.common.findings import Finding
from adjformula.remedies import Option


def direction_assumed(study: Study, model: Model) -> Iterator[Finding]:
    are_events = model.family.counts_events or not model.problem.outcomes.not_binary
    if study.request.is_better_assumed and are_events:
        events = f"events ({study.event or study.response})"
        yield Finding.of(
            "direction_assumed",
            f"Nothing said which way is good, so more {events} counted as better: the "
            "unit with the most, for its cases, ranks first. If the event is "
            "one to avoid, such as a death, that turns every verdict around. Use ",
            Option("better", "lower"),
            ", or confirm the present reading with ",
            Option("better", "higher"),
            ".",
        )
