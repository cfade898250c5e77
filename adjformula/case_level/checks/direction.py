"""The finding that more events were taken to be good, because nobody said otherwise."""

from collections.abc import Iterator

from adjformula.case_level.families.protocol import Family
from adjformula.case_level.fitting.study import Study
from adjformula.common.findings import Finding
from adjformula.remedies import Option


def direction_assumed(study: Study, family: Family) -> Iterator[Finding]:
    if study.request.is_better_assumed and family.counts_events:
        events = f"events ({study.event})" if study.event else study.response
        yield Finding.of(
            "direction_assumed",
            f"Nothing said which way is good, so more {events} counted as better: the "
            f"unit with the highest {family.ratio_of} ranks first. If the event is "
            "one to avoid, such as a death, that turns every verdict around. Use ",
            Option("better", "lower"),
            ", or confirm the present reading with ",
            Option("better", "higher"),
            ".",
        )
