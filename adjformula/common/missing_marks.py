"""What people write in a cell that has no value. All are casefolded."""

# A sheet's errors, as Excel and LibreOffice save them in English, German, French and Spanish.
_SHEET_ERRORS = frozenset(
    {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
    | {"#nv", "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?", "#nombre!"}
    | {"#n/d", "#\xa1div/0!", "#\xa1valor!", "#\xa1ref!", "#\xa1num!", "#\xbfnombre?"}
    | {"#error!", "err:502", "err:503", "err:504", "err:522"}
)
# Never anyone's label.
ALWAYS_MISSING = _SHEET_ERRORS | {"", "n/a", "n.a.", "#na", "<na>", "."}
# Missing among numbers, though some may be labels among words.
MISSING_MARKS = (
    ALWAYS_MISSING | {"na", "nan", "null", "none"} | {"-", "--", "\u2013", "\u2014", "..", "?"}
)
