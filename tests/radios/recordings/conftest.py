import pytest


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """For hypothesis, which cannot take a new folder for each example."""
    return tmp_path_factory.mktemp("examples")
