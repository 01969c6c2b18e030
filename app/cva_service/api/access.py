"""API keys."""

import base64

from fastapi import Request

from cva_service.api.backend import owner_of
from cva_service.problems import Refusal

ANONYMOUS = "anonymous"

SECURITY_SCHEMES = {
    "ApiKey": {
        "type": "apiKey",
        "in": "header",
        "name": "X-API-Key",
        "description": "One of the service's `CVA_API_KEYS`, if it has any. `Authorization: Bearer` works too.",
    }
}


def identify(request: Request, owners: set[str]) -> str:
    """The owner of the request's key. Digests are compared, so the time taken tells nothing of a key."""
    if not owners:
        return ANONYMOUS
    key = _key(request)
    if key and (owner := owner_of(key)) in owners:
        return owner
    in_browser = request.method == "GET" and "text/html" in request.headers.get("accept", "")
    challenge = 'Basic realm="API key as the password"' if in_browser else "Bearer"
    detail = "The API key is not known." if key else "An API key is needed, in the header X-API-Key."
    raise Refusal(401, detail, headers={"WWW-Authenticate": challenge})


def _key(request: Request) -> str | None:
    if key := request.headers.get("x-api-key"):
        return key
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip()
    # A browser sends these on its own, also for another site's form, so they may only read.
    if scheme.lower() == "basic" and request.method == "GET":
        try:
            return base64.b64decode(credentials).decode().partition(":")[2]
        except ValueError:
            return None
    return None
