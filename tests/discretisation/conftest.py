import pytest


@pytest.fixture
def unchecked():
    """Here the check is what is tested."""
