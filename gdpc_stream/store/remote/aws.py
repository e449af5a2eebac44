"""The endpoint, region and credentials for S3, found in the order in which AWS's own tools look for them."""

import os
from collections.abc import Mapping
from configparser import RawConfigParser
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from typing import Any

from gdpc_stream._extras import require
from gdpc_stream.errors import ArchiveError

# With one of these, obstore needs no help to sign.
_OWN_CREDENTIALS = ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE")
_PROFILE_CREDENTIALS = ("aws_access_key_id", "credential_process", "role_arn", "sso_session", "sso_start_url")
CREDENTIAL_SECONDS = 5.0  # between two questions to boto3, which renews credentials minutes before they expire


def s3_options(url: str) -> dict[str, Any]:
    """The arguments for obstore, which by itself reads only the environment."""
    profile = _profile()
    options: dict[str, Any] = {}
    if endpoint := _endpoint(profile):
        options["config"] = {"endpoint": endpoint}
        options["client_options"] = {"allow_http": True} if endpoint.startswith("http://") else {}
    if region := _variable("AWS_REGION", "AWS_DEFAULT_REGION") or profile.get("region"):
        options["config"] = options.get("config", {}) | {"region": region}
    if _variable(*_OWN_CREDENTIALS) or _is_true(_variable("AWS_SKIP_SIGNATURE")):
        return options
    if find_spec("boto3") or profile.keys() & _PROFILE_CREDENTIALS:
        credentials = ProfileCredentials()
        if credentials.found:
            return options | {"credential_provider": credentials}
    elif not _is_true(_variable("AWS_EC2_METADATA_DISABLED")):
        return options  # obstore asks for the machine's own role
    raise ArchiveError(
        f"no credentials for {url}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
        "or AWS_SKIP_SIGNATURE=true for a public bucket"
    )


class ProfileCredentials:
    """Credentials from boto3, which knows profiles, single sign-on and roles.

    obstore keeps an answer until the expiry that it states, so each states one that is only seconds away.
    """

    refresh_threshold = timedelta(0)  # read by obstore

    def __init__(self) -> None:
        self._credentials = self._look_up()
        self.found = self._credentials is not None

    @staticmethod
    def _look_up() -> Any:
        return require("boto3", extra="s3", purpose="Reading AWS profiles").Session().get_credentials()

    def __call__(self) -> dict[str, Any]:
        if not hasattr(self._credentials, "refresh_needed") and self._credentials.token:
            # Temporary keys in a file, which another program renews there.
            self._credentials = self._look_up() or self._credentials
        keys = self._credentials.get_frozen_credentials()
        return {
            "access_key_id": keys.access_key,
            "secret_access_key": keys.secret_key,
            "token": keys.token,
            "expires_at": datetime.now(UTC) + timedelta(seconds=CREDENTIAL_SECONDS),
        }


def _endpoint(profile: Mapping[str, str]) -> str:
    ignored = _variable("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS") or profile.get("ignore_configured_endpoint_urls", "")
    if _is_true(ignored):
        return ""
    from_environment = _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
    return from_environment or profile.get("s3.endpoint_url") or profile.get("endpoint_url", "")


def _profile() -> dict[str, str]:
    """The chosen profile's settings. Read here, so that its endpoint holds even where boto3 is not installed."""
    chosen = _variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE")
    name = chosen or "default"
    config = _sections(_variable("AWS_CONFIG_FILE") or "~/.aws/config")
    keys = _sections(_variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials")
    sections = [config.get("default") if name == "default" else None, config.get(f"profile {name}"), keys.get(name)]
    if chosen and all(section is None for section in sections):
        raise ArchiveError(f"AWS_PROFILE names the profile '{name}', which is not in AWS's configuration files")
    profile = {key: value for section in sections for key, value in (section or {}).items()}
    for line in config.get(f"services {profile.get('services')}", {}).get("s3", "").splitlines():
        key, _, value = line.partition("=")
        profile[f"s3.{key.strip()}"] = value.strip()
    return profile


def _sections(path: str) -> dict[str, dict[str, str]]:
    parser = RawConfigParser(strict=False)
    parser.read(os.path.expanduser(path), encoding="utf-8")
    return {" ".join(name.replace('"', "").split()): dict(parser[name]) for name in parser.sections()}


def _variable(*names: str) -> str:
    """The first of these environment variables that is set."""
    return next(filter(None, map(os.environ.get, names)), "")


def _is_true(text: str) -> bool:
    return text.lower() in ("true", "1", "yes", "on", "y")
