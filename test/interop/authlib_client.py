"""Both main grants through Authlib. Prints the login address, reads where the browser ended, prints the results."""

import json
import sys

from authlib.common.security import generate_token
from authlib.integrations.requests_client import OAuth2Session
from authlib.jose import JsonWebKey, jwt
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from authlib.oidc.core import CodeIDToken
from authlib.oidc.discovery import get_well_known_url
from requests import get

given = json.loads(sys.stdin.readline())
server = get(get_well_known_url(given["issuer"], external=True)).json()
keys = JsonWebKey.import_key_set(get(server["jwks_uri"]).json())
token_endpoint = server["token_endpoint"]


def verified(token, **options):
    claims = jwt.decode(token, keys, claims_options={"iss": {"values": [given["issuer"]]}}, **options)
    claims.validate(leeway=30)
    return claims


billing = OAuth2Session("billing", given["secret"], scope="read:orders")
service = billing.fetch_token(token_endpoint, grant_type="client_credentials")["access_token"]
active = [billing.introspect_token(server["introspection_endpoint"], token=service).json()["active"]]
billing.revoke_token(server["revocation_endpoint"], token=service)
active.append(billing.introspect_token(server["introspection_endpoint"], token=service).json()["active"])

signer = OAuth2Session("signer", given["private_key"], token_endpoint_auth_method=PrivateKeyJWT(token_endpoint))
signed = signer.fetch_token(token_endpoint, grant_type="client_credentials")["access_token"]

portal = OAuth2Session(
    "portal",
    given["portal_secret"],
    scope="openid email offline_access",
    redirect_uri=given["callback"],
    code_challenge_method="S256",
)
verifier, nonce = generate_token(64), generate_token()
address, state = portal.create_authorization_url(server["authorization_endpoint"], code_verifier=verifier, nonce=nonce)
print(address, flush=True)
tokens = portal.fetch_token(
    token_endpoint, authorization_response=sys.stdin.readline().strip(), state=state, code_verifier=verifier
)
identity = verified(tokens["id_token"], claims_cls=CodeIDToken, claims_params={"nonce": nonce, "client_id": "portal"})
refreshed = portal.refresh_token(token_endpoint)

results = {
    "service": verified(service),
    "active": active,
    "signed": verified(signed),
    "identity": identity,
    "refreshed": verified(refreshed["access_token"]),
    "userinfo": portal.get(server["userinfo_endpoint"]).json(),
}
print(json.dumps(results))
