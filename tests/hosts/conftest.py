"""Three hosts on this machine, made afresh for each test."""

import pytest
from across import HOSTS
from namespaces import cluster


@pytest.fixture
def hosts():
    with cluster(*HOSTS) as made:
        yield made
