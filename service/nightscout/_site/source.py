"""The site's side of a round: whether it may be followed, and the therapy in its profile."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from controller_core.errors import InvalidInput
from device_adapters.nightscout import translate_profile
from device_adapters.nightscout.fields import as_float
from device_adapters.nightscout.site import Site
from service.access.tokens import Tokens
from service.nightscout.incoming import printable

# How uploaders write a secret that belongs in the query.
_AS_TOKEN = "token="


class Source(Site):
    """Each call is tried once, since the next round tries again. `before_call` may raise to end a round."""

    def __init__(
        self,
        url: str,
        secret: str | None,
        timeout_s: float | None = None,
        before_call: Callable[[], None] = lambda: None,
    ) -> None:
        in_query = secret is not None and secret.startswith(_AS_TOKEN)
        super().__init__(
            url,
            None if in_query else secret,
            parameters={"token": secret.removeprefix(_AS_TOKEN)} if secret and in_query else None,
            label="url",
            secret_label="secret",
            retry_waits_s=(),
            timeout_s=timeout_s,
        )
        self._before_call = before_call
        if self._secret and "token" in self._parameters:
            raise InvalidInput("secret", "cannot go with ?token= in the address; give one of them")

    @property
    def secret(self) -> str | None:
        """With `name`, it is all that the address and the secret gave."""
        token = self._parameters.get("token")
        return _AS_TOKEN + token if token else self._secret or None

    def call(
        self, method: str, path: str, parameters: Mapping[str, Any] | None = None, body: Any = None
    ) -> Any:
        self._before_call()
        return super().call(method, path, parameters, body)

    def refuse_ourselves(self, tokens: Tokens) -> None:
        """By any name and through any proxy, this service answers only to its own tokens."""
        if self.secret and tokens.by_api_secret(self.secret.removeprefix(_AS_TOKEN)):
            status = self.call("GET", "status.json")
            if isinstance(status, dict) and "choki" in status:
                raise InvalidInput("url", f"{self.name} is this service; give the Nightscout site's address")


def therapy_in(profiles: list[dict[str, Any]]) -> tuple[dict[str, Any] | None, str | None]:
    """The first profile as an advisory therapy in JSON, or why it gives none."""
    if not profiles:
        return None, "The site has no profile."
    try:
        therapy = translate_profile(profiles[0])
    except InvalidInput as error:
        return None, printable(f"The site's profile cannot be used: {error}")
    loop = profiles[0].get("loopSettings")
    if isinstance(loop, dict) and (stated := as_float(loop.get("maximumBasalRatePerHour"))):
        with suppress(InvalidInput):
            therapy = replace(therapy, max_basal_u_per_h=stated)
    return therapy.to_json(), None
