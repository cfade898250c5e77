"""The order of periods that are written as text."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adjformula.case_level.chronology import possible_orders

CERTAIN = """
Q3 22; Q4 22; Q1 23
Q4 FY22; Q1 FY23
4Q22; 1Q23
22Q4; 23Q1; 23Q3
Q4 99; Q1 00
H2 '21; H1 '22
4th quarter 2019; 1st quarter 2020; 2nd quarter 2020
Q4 2019/20; Q1 2020/21; Q2 2020/21
Q4 22/23; Q1 23/24
12/22; 01/23
11/22; 12/22; 01/23
22-12; 23-01
Nov-22; Dec-22; Jan-23; Feb-23
Sept 2019; January 2020; Feb 2020
98/99; 99/00; 00/01
FY99; FY00; FY01
98; 99; 00
2017-2019; 2018-2020
Apr 2019 - Mar 2020; Apr 2020 - Mar 2021
22-11-30; 22-12-31; 23-01-31
01/11/2019; 01/12/2019; 01/01/2020
2019.9; 2019.10
2019.9; 2019.10; 2020.1
2019.25; 2019.5; 2019.75
2019-W52; 2020-W01; 2020-W10
W52 19; W01 20
2019M9; 2019M10; 2020M1
Term 3 Year 1; Term 1 Year 2; Term 2 Year 2
2020-01-01 9:00; 2020-01-01 10:00; 2020-01-02 8:00
201912; 202001
-2; -1; 0; 1
Q1; Q2; Q3; Q4
wave-1; wave-2; wave-10
"""
UNCERTAIN = """
Nov; Dec; Jan
Q4; Q1
02/11; 01/12
Jan 15; Feb 01; Mar 01
Dec FY22; Jan FY22
Apr 2019/20; Jan 2019/20
Autumn 2019; Spring 2020
2019.25; 2019.5
t-2; t-1
week -2; week -1
2 years ago; 1 years ago
122019; 012020
1222; 0123
phase 1 step 2; phase 2 step 1
2019; 2020; unknown
"""


def orders(labels):
    shuffled = sorted(labels)
    return [[shuffled[k] for k in order] for order in possible_orders(shuffled)]


@pytest.mark.parametrize("line", CERTAIN.strip().splitlines())
def test_a_certain_order_is_read(line):
    assert orders(line.split("; ")) == [line.split("; ")]


@pytest.mark.parametrize("line", UNCERTAIN.strip().splitlines())
def test_an_uncertain_order_is_not_guessed(line):
    assert len(orders(line.split("; "))) != 1


LAYOUTS = "%y-%m-%d", "%d/%m/%y", "%m/%d/%y", "%d.%m.%Y", "%m/%d/%Y", "%d%b%y", "%b %d, %Y"
MONTHLY = "%m/%y", "%y-%m", "%b %y", "%y %b", "%Y.%m", "%m%Y", "%Y%m", "%B %Y"


@settings(max_examples=300)
@given(
    st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2030").date()),
    st.integers(2, 15),
    st.sampled_from(["MS", "ME", "QS", "6MS", "YS", "7D"]),
    st.sampled_from(LAYOUTS + MONTHLY),
)
def test_a_series_is_never_read_in_a_wrong_order(start, count, step, layout):
    labels = list(dict.fromkeys(pd.date_range(start, periods=count, freq=step).strftime(layout)))
    found = orders(labels) if len(labels) > 1 else []
    assert len(found) != 1 or found == [labels]
