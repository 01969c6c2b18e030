import pytest

from tests.service.running import rig


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Redis, the API and one scripted worker, for the tests of a module that break nothing."""
    with rig(tmp_path_factory.mktemp("rig")) as parts:
        yield parts
