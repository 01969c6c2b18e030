"""Settings as deployments write them."""

import pytest
from pydantic import ValidationError

from cva_service.settings import Settings, sentinel_address


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("port", "tcp://10.96.0.12:80", 8000),
        ("port", "9000", 9000),
        ("root_path", "/", ""),
        ("root_path", "risk/cva/", "/risk/cva"),
        (
            "cors_origins",
            "HTTPS://Desk.example:443/, http://[::1]:8080,",
            ["https://desk.example", "http://[::1]:8080"],
        ),
        ("cors_origins", "*", ["*"]),
    ],
)
def test_what_is_read(monkeypatch, name, text, value):
    monkeypatch.setenv(f"CVA_{name.upper()}", text)
    assert getattr(Settings(), name) == value


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("port", "eighty"),
        ("root_path", "https://desk.example/cva"),
        ("root_path", '/a"b'),
        ("root_path", "/a/../b"),
        ("cors_origins", "desk.example"),
        ("cors_origins", "https://desk.example/tools"),
        ("device", "tpu"),
        ("redis_url", "redis+sentinel://:secret@one:26379"),
        ("redis_url", "redis+sentinel://:secret@one:port/jobs"),
        ("redis_url", "redis://:secret/1@one:6379"),
    ],
)
def test_what_is_refused_by_name_and_with_no_password_quoted(monkeypatch, name, text):
    monkeypatch.setenv(f"CVA_{name.upper()}", text)
    with pytest.raises(ValidationError) as refusal:
        Settings()
    assert [line["loc"] for line in refusal.value.errors()] == [(name,)]
    assert "secret" not in str(refusal.value)


def test_the_address_of_sentinels():
    found = sentinel_address("rediss+sentinel://cva:p%40ss@one,[::1]:5000/my%20jobs/2?sentinel_password=x@y")
    assert found == ([("one", 26379), ("::1", 5000)], "my jobs", 2)
