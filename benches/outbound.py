"""Outbound calls with credentials that were fetched, against the same calls with the same ones in the config."""

import json
import time

import messages
import servers
from rig import LOAD_CORE, Case, Request, Rig, Sample, cost, ratio

KEY_ID, TOKEN = "ASIAEXAMPLEEXAMPLE00", "0123456789abcdef" * 50
AWS = 'path = "/hook"\nscheme = "aws-sigv4"\noptions.region = "eu-west-1"\noptions.service = "sqs"'
STATIC_AWS = f'{AWS}\nkey_id = "{KEY_ID}"\nsecret = "{messages.SECRET}"\noptions.session_token = "{TOKEN}"'
STATIC_TOKEN = f'path = "/hook"\nscheme = "token"\nsecret = "{TOKEN}"'
OAUTH2 = f'path = "/hook"\nscheme = "oauth2"\nkey_id = "app"\nsecret = "{messages.SECRET}"'
LIFE = 12 * 3600


def credentials(rig: Rig) -> None:
    """The cost of a 1 KiB call with cached credentials, as a multiple of one with static keys."""
    end = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + LIFE))
    answers = {
        "/aws": {"AccessKeyId": KEY_ID, "SecretAccessKey": messages.SECRET, "Token": TOKEN, "Expiration": end},
        "/token": {"access_token": TOKEN, "token_type": "Bearer", "expires_in": LIFE},
    }
    locations = "".join(f"location {path} {{ return 200 '{json.dumps(body)}'; }}" for path, body in answers.items())
    with servers.nginx(rig, f"default_type application/json; {locations}", LOAD_CORE) as issuer:
        environment = {
            "HOME": str(rig.folder),
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONTAINER_CREDENTIALS_FULL_URI": f"{issuer.url}/aws",
        }
        for title, fetching, static in [
            ('aws-sigv4 with credentials = "aws"', f'{AWS}\ncredentials = "aws"', STATIC_AWS),
            ("oauth2, against a fixed token", f'{OAUTH2}\noptions.token_url = "{issuer.url}/token"', STATIC_TOKEN),
        ]:
            rounds = [pair(rig, fetching, static, environment) for _ in range(rig.rounds)]
            cached, fixed = ([taken[name] for taken in rounds] for name in ("cached", "static"))
            print(f"  {ratio(cached, fixed)} {title} ({cost(cached):.1f} us; static {cost(fixed):.1f} us)")


def pair(rig: Rig, fetching: str, static: str, environment: dict[str, str]) -> dict[str, Sample]:
    """One round. The processes are new, so that no one's luck with its heap lasts the whole run."""
    request = Request("/hook", messages.JSON, messages.body(1024))
    with (
        servers.gateway(rig, fetching, listener="outbound", environment=environment) as cached,
        servers.gateway(rig, static, listener="outbound", environment=environment) as fixed,
    ):
        if (statuses := [cached.status(request), fixed.status(request)]) != [200, 200]:
            raise SystemExit(f"the first calls got {statuses}")
        script = rig.script(request)
        return rig.round({"cached": Case(cached, script), "static": Case(fixed, script)})
