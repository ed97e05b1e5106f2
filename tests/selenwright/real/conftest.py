"""These tests need the real Selenwright, so only scripts/test-selenwright collects them."""

from contextlib import closing

import pytest
from driver_mode import DriverMode

from harness.selenwright_process import TOKEN


@pytest.fixture
def start_driver_mode(cleanup):
    return lambda **options: cleanup.enter_context(closing(DriverMode(**options)))


@pytest.fixture
def token_ref(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    return f"file:{tmp_path / 'token'}"
