import re

from hypothesis import given, settings
from hypothesis import strategies as st

from service.common.patterns import matches


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.text("ab*?", max_size=6), st.text("ab?", max_size=6))
def test_a_pattern_means_what_the_regular_expression_does(pattern, name):
    expression = ".*".join(map(re.escape, pattern.split("*")))
    assert matches(pattern, name) == bool(re.fullmatch(expression, name))
