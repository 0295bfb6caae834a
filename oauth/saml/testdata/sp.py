"""Two service providers that we didn't write: pysaml2 and OneLogin's python3-saml.

Reads one JSON call a line and answers with one. It opens no port: the test carries the messages, as a browser would.
"""
import base64
import json
import logging
import sys
import traceback
from urllib.parse import parse_qsl, urlsplit

from onelogin.saml2.auth import OneLogin_Saml2_Auth
from onelogin.saml2.idp_metadata_parser import OneLogin_Saml2_IdPMetadataParser
from onelogin.saml2.settings import OneLogin_Saml2_Settings
from saml2 import BINDING_HTTP_POST as POST, BINDING_HTTP_REDIRECT as REDIRECT
from saml2.client import Saml2Client
from saml2.config import SPConfig
from saml2.metadata import entity_descriptor
from saml2.saml import NameID
from saml2.sigver import RSACrypto, verify_redirect_signature

logging.disable(logging.CRITICAL)
KEY, CERTIFICATE = sys.argv[1] + "/key.pem", sys.argv[1] + "/certificate.pem"
SHA256, RSA_SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256", "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"


def read(path):
    with open(path) as file:
        return file.read()


def query_of(address):
    return dict(parse_qsl(urlsplit(address).query))


def posted(address, name, message, relay):
    return {"URL": address, "Form": {name: [base64.b64encode(str(message).encode()).decode()], "RelayState": [relay]}}


class PySAML2:
    """Signs what it sends, and uses the POST binding wherever it is asked to."""

    def __init__(self, call):
        self.call, origin = call, call["Origin"]
        self.binding = POST if call["Post"] else REDIRECT
        self.config = SPConfig().load({
            "entityid": origin + "/metadata", "key_file": KEY, "cert_file": CERTIFICATE, "allow_unknown_attributes": True,
            "encryption_keypairs": [{"key_file": KEY, "cert_file": CERTIFICATE}],
            "metadata": {"inline": [call["IdP"]]},
            "service": {"sp": {
                "endpoints": {
                    "assertion_consumer_service": [(origin + "/acs", POST)],
                    "single_logout_service": [(origin + "/slo", self.binding)],
                },
                "authn_requests_signed": True, "want_assertions_signed": True, "want_response_signed": True,
                "allow_unsolicited": not call["ID"], "signing_algorithm": RSA_SHA256, "digest_algorithm": SHA256,
            }},
        })
        self.client = Saml2Client(self.config)
        self.idp = next(iter(self.config.metadata.identity_providers()))

    def metadata(self):
        return {"Metadata": str(entity_descriptor(self.config))}

    def send(self, message, address, relay, response=False):
        if self.binding == POST:
            return posted(address, "SAMLResponse" if response else "SAMLRequest", message, relay)
        sent = self.client.apply_binding(REDIRECT, str(message), address, relay, response=response, sign=True, sigalg=RSA_SHA256)
        return {"URL": dict(sent["headers"])["Location"]}

    def login(self):
        address = self.client.sso_location(self.idp, self.binding)
        id, request = self.client.create_authn_request(address, sign=self.binding == POST)
        return {"ID": id, **self.send(request, address, "/back?to=a&b")}

    def acs(self):
        response = self.client.parse_authn_request_response(self.call["Form"]["SAMLResponse"][0], POST, {self.call["ID"]: "/"})
        return {
            "NameID": response.name_id.text, "Format": response.name_id.format, "Attributes": response.ava,
            "SessionIndex": response.assertion.authn_statement[0].session_index,
        }

    def slo_address(self):
        return self.config.metadata.single_logout_service(self.idp, self.binding, "idpsso")[0]["location"]

    def logout(self):
        id, request = self.client.create_logout_request(
            self.slo_address(), self.idp, name_id=NameID(text=self.call["NameID"], format=self.call["Format"]),
            session_indexes=[self.call["SessionIndex"]] if self.call["SessionIndex"] else None, sign=self.binding == POST)
        return {"ID": id, **self.send(request, self.slo_address(), "bye")}

    def slo(self):
        if self.binding == POST:
            params = {name: values[0] for name, values in self.call["Form"].items()}
            assert b"SignatureValue" in base64.b64decode(params.get("SAMLRequest") or params["SAMLResponse"]), "not signed"
        else:
            params = query_of(self.call["URL"])
            certificates = self.config.metadata.certs(self.idp, "idpsso", "signing")
            certificates = [c[1] if isinstance(c, tuple) else c for c in certificates]
            assert any(verify_redirect_signature(params, RSACrypto(None), c) for c in certificates), "bad signature"
        if "SAMLResponse" in params:
            response = self.client.parse_logout_request_response(params["SAMLResponse"], self.binding)
            assert response.status_ok() and response.in_response_to == self.call["ID"], "not the answer"
            return {}
        request = self.client.parse_logout_request(params["SAMLRequest"], self.binding).message
        response = self.client.create_logout_response(request, [self.binding], sign=self.binding == POST)
        return {"NameID": request.name_id.text, "SessionIndex": request.session_index[0].text,
                **self.send(response, self.slo_address(), "", response=True)}


class OneLogin:
    """Strict, which also holds each message to the schema."""

    def __init__(self, call):
        self.call, origin = call, call["Origin"]
        self.settings = OneLogin_Saml2_IdPMetadataParser.merge_settings(OneLogin_Saml2_IdPMetadataParser.parse(call["IdP"]), {
            "strict": True,
            "sp": {
                "entityId": origin + "/metadata", "x509cert": read(CERTIFICATE), "privateKey": read(KEY),
                "NameIDFormat": "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified",
                "assertionConsumerService": {"url": origin + "/acs"}, "singleLogoutService": {"url": origin + "/slo"},
            },
            "security": {
                "authnRequestsSigned": True, "logoutRequestSigned": True, "logoutResponseSigned": True, "signatureAlgorithm": RSA_SHA256,
                "wantMessagesSigned": True, "wantAssertionsSigned": True, "wantAssertionsEncrypted": call["Encrypted"],
            },
        })

    def auth(self, path=""):
        origin = urlsplit(self.call["Origin"])
        return OneLogin_Saml2_Auth({
            "https": "on" if origin.scheme == "https" else "off", "http_host": origin.netloc, "script_name": origin.path + path,
            "get_data": query_of(self.call["URL"]), "post_data": {name: values[0] for name, values in (self.call["Form"] or {}).items()},
        }, self.settings)

    def metadata(self):
        document = OneLogin_Saml2_Settings(self.settings).get_sp_metadata()
        return {"Metadata": document.decode() if isinstance(document, bytes) else document}

    def login(self):
        auth = self.auth()
        return {"URL": auth.login("/back?to=a&b"), "ID": auth.get_last_request_id()}

    def acs(self):
        auth = self.auth("/acs")
        auth.process_response(self.call["ID"] or None)
        assert auth.is_authenticated(), auth.get_last_error_reason()
        return {"NameID": auth.get_nameid(), "Format": auth.get_nameid_format(), "Attributes": auth.get_attributes(),
                "SessionIndex": auth.get_session_index()}

    def logout(self):
        auth = self.auth()
        address = auth.logout("bye", self.call["NameID"], self.call["SessionIndex"] or None, name_id_format=self.call["Format"])
        return {"URL": address, "ID": auth.get_last_request_id()}

    def slo(self):
        auth = self.auth("/slo")
        address = auth.process_slo(request_id=self.call["ID"] or None)
        assert not auth.get_errors(), (auth.get_errors(), auth.get_last_error_reason())
        return {"URL": address or ""}


for line in sys.stdin:
    call = json.loads(line)
    try:
        answer = getattr({"pysaml2": PySAML2, "python3-saml": OneLogin}[call["Library"]](call), call["Do"])()
    except Exception:
        answer = {"Error": traceback.format_exc()}
    print(json.dumps(answer), flush=True)
