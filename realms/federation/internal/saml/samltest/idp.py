"""An identity provider on pysaml2. It reads one JSON command a line, and answers each with one."""
import json
import os
import sys
import traceback
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, sigver, xmldsig
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.saml import NAME_FORMAT_URI, NameID
from saml2.server import Server
from saml2.sigver import verify_redirect_signature

FOLDER, ORIGIN = sys.argv[1:]
PERSISTENT = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"

# pysaml2 has no setting for its cipher, which is 3DES.
sigver.pre_encryption_part.__kwdefaults__["msg_enc"] = "http://www.w3.org/2001/04/xmlenc#aes128-cbc"
encrypt = sigver.SecurityContext.encrypt_assertion
encrypt.__defaults__ = tuple("aes-128" if value == "des-192" else value for value in encrypt.__defaults__)


def configure(command):
    key = os.path.join(FOLDER, command.get("Key") or "first")
    config = IdPConfig()
    config.load({
        "entityid": ORIGIN + "/idp",
        "key_file": key + ".key",
        "cert_file": key + ".crt",
        "allow_unknown_attributes": True,
        "metadata": {"inline": [command["Peer"]]} if command.get("Peer") else {},
        "service": {"idp": {
            "endpoints": {
                "single_sign_on_service": [(ORIGIN + "/sso", BINDING_HTTP_REDIRECT)],
                "single_logout_service": [(ORIGIN + "/slo", BINDING_HTTP_POST if command.get("Posted") else BINDING_HTTP_REDIRECT)],
            },
            "policy": {"default": {"lifetime": {"minutes": 60}, "name_form": NAME_FORMAT_URI}},
        }},
    })
    return config


def signed_query(idp, peer, address):
    query = dict(parse_qsl(urlsplit(address).query))
    certificates = idp.metadata.certs(peer, "spsso", "signing")
    if not any(verify_redirect_signature(query, idp.sec.sec_backend, certificate) for certificate in certificates):
        raise ValueError("the request's signature is not valid")
    return query


def run(command):
    config = configure(command)
    if command["Do"] == "metadata":
        return str(entity_descriptor(config))
    idp = Server(config=config)
    peer = list(idp.metadata.service_providers())[0]
    name_id = NameID(format=command.get("Format") or PERSISTENT, text=command.get("Subject") or "sam")
    if command["Do"] == "read-logout":
        query = signed_query(idp, peer, command["Request"])
        return idp.parse_logout_request(query["SAMLRequest"], BINDING_HTTP_REDIRECT).message.name_id.text
    if command["Do"] == "read-posted-logout":
        request = idp.parse_logout_request(command["Posted"], BINDING_HTTP_POST).message
        if not request.signature:
            raise ValueError("the request is not signed")
        return request.name_id.text
    if command["Do"] == "post-logout":
        address = idp.metadata.single_logout_service(peer, BINDING_HTTP_POST, "spsso")[0]["location"]
        _, request = idp.create_logout_request(address, peer, name_id=name_id, sign=not command.get("Unsigned"),
                                               sign_alg=xmldsig.SIG_RSA_SHA256, digest_alg=xmldsig.DIGEST_SHA256)
        return str(request)
    if command["Do"] == "logout":
        address = idp.metadata.single_logout_service(peer, BINDING_HTTP_REDIRECT, "spsso")[0]["location"]
        _, request = idp.create_logout_request(address, peer, name_id=name_id, sign=False)
        sent = idp.apply_binding(BINDING_HTTP_REDIRECT, str(request), address, "back", sign=not command.get("Unsigned"),
                                 sigalg=xmldsig.SIG_RSA_SHA256)
        return dict(sent["headers"])["Location"]

    request_id = None
    if command.get("Request"):
        query = signed_query(idp, peer, command["Request"])
        request_id = idp.parse_authn_request(query["SAMLRequest"], BINDING_HTTP_REDIRECT).message.id
    if command.get("Audience"):
        idp.metadata.load("inline", command["Peer"].replace(peer, command["Audience"]))
    sha1, signed = command.get("SHA1"), not command.get("Unsigned")
    response = idp.create_authn_response(
        command.get("Attributes") or {}, request_id, peer[:-len("metadata")] + "acs", command.get("Audience") or peer,
        name_id=name_id, authn={"class_ref": "urn:oasis:names:tc:SAML:2.0:ac:classes:Password", "authn_instant": command.get("AuthTime") or ""},
        sign_response=signed and bool(command.get("SignResponse")), sign_assertion=signed and not command.get("SignResponse"),
        encrypt_assertion=bool(command.get("Encrypt")),
        sign_alg=xmldsig.SIG_RSA_SHA1 if sha1 else xmldsig.SIG_RSA_SHA256, digest_alg=xmldsig.DIGEST_SHA1 if sha1 else xmldsig.DIGEST_SHA256)
    return str(response)


for line in sys.stdin:
    try:
        answer = {"Result": run(json.loads(line))}
    except Exception:
        answer = {"Error": traceback.format_exc()}
    print(json.dumps(answer), flush=True)
