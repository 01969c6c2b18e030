import pytest

from tests.service.running import rig


@pytest.fixture(scope="session")
def keyed(tmp_path_factory):
    """A service that needs a key, with a worker whose jobs wait or fail on cue. `keys` holds two valid ones."""
    keys = ["first-key-0123456789abcdef", "second-key-0123456789abcdef"]
    with rig(tmp_path_factory.mktemp("keyed"), CVA_API_KEYS=",".join(keys)) as parts:
        parts.keys = keys
        yield parts
