"""Tokens for the Python clients, by the grant that Kafka's Java clients use: OAuth 2.0 client credentials."""

import requests
from kafka.net.sasl.oauth import AbstractTokenProvider

from ...errors import RfinferError

_TIMEOUT_S = 10


class ClientCredentials(AbstractTokenProvider):
    """Asks for a token at each connection, of which a command makes few."""

    def __init__(self, url: str, login: tuple[str, str], scope: str | None) -> None:
        self._url, self._login, self._scope = url, login, scope
        # The clients would retry a refused login until their time is up, and then not tell why.
        self.token()

    def token(self) -> str:
        form = {"grant_type": "client_credentials", "scope": self._scope}
        try:
            response = requests.post(self._url, form, auth=self._login, timeout=_TIMEOUT_S)
            response.raise_for_status()
            return str(response.json()["access_token"])
        except (requests.RequestException, KeyError, TypeError) as error:
            cause = f"status {response.status_code}" if isinstance(error, requests.HTTPError) else type(error).__name__
            raise RfinferError(f"{self._url} gave no token ({cause}). Check the file of --kafka-config") from None
