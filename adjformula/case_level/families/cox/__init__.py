"""Times to an event: slopes from a Cox model stratified by unit, then observed over expected."""
