"""The inputs and the routers are those of `scripts/test-costs`, without its cap."""

import pytest

from costs.lab import Lab


@pytest.fixture
def lab(cleanup, tmp_path):
    return Lab(cleanup, tmp_path)
