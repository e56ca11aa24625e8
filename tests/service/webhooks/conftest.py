from contextlib import ExitStack

import pytest

from tests.support.receiver import Receiver


@pytest.fixture
def receive():
    """`receive(answer)` starts a receiver."""
    with ExitStack() as stack:
        yield lambda *answer, **options: stack.enter_context(Receiver(*answer, **options))
