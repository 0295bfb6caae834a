<?xml version="1.0" encoding="UTF-8"?>
<md:EntityDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata" entityID="https://wiki.example.com/saml" validUntil="2020-01-01T00:00:00Z">
  <md:SPSSODescriptor AuthnRequestsSigned="true" protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <md:Extensions>
      <ui:UIInfo xmlns:ui="urn:oasis:names:tc:SAML:metadata:ui"><ui:DisplayName xml:lang="de">Wiki für Zoë</ui:DisplayName></ui:UIInfo>
    </md:Extensions>
    <md:KeyDescriptor>
      <ds:KeyInfo xmlns:ds="http://www.w3.org/2000/09/xmldsig#"><ds:X509Data><ds:X509Certificate>
        MIIC/zCCAeegAwIBAgIUVBnddfq2PLu8+ocHxNRkxa6mjtkwDQYJKoZIhvcNAQEL
        BQAwDzENMAsGA1UEAwwEd2lraTAeFw0yNjEyMjQyMjQzMTRaFw0yNjEyMjUyMjQz
        MTRaMA8xDTALBgNVBAMMBHdpa2kwggEiMA0GCSqGSIb3DQEBAQUAA4IBDwAwggEK
        AoIBAQCocQn33LPnCAqxZEGfA2NrdMaGLs2ZgaAxiplH7K2/hAPzzj8ZAw9nsJG7
        zgY2yu5smQy5ipvUXBf0p5RCSzcJdqIk29dFC27Gzm56M0tSqMDH+XzSkKxM1Yry
        9E4hSq0rx5hT+LVp8i4x72rVONoSP+Ny/bSmtUSnnopJVmkUYsNjitPzcz22C01s
        3uZDzXs1hIAiRo2G2Qt/UgnTrv5NLZ2+wwopTMfvD1jr6C+AjA7Ri0TnQvhEd/69
        orNJGTT7lYppFPDv4C02t8iri49AjeCRi072lBmhrgRTbnV3uFwgw/MUaOvbMQWz
        +Pgp7YO7vz+s4b42smcwqlorodJPAgMBAAGjUzBRMB0GA1UdDgQWBBRpgy1r80Sc
        lg0VuezfHqTv5V59hTAfBgNVHSMEGDAWgBRpgy1r80Sclg0VuezfHqTv5V59hTAP
        BgNVHRMBAf8EBTADAQH/MA0GCSqGSIb3DQEBCwUAA4IBAQBi9cbXabXAyeCwfkrh
        iqcPLat+0SOGpMhLSt2lNA69+ibdxfqMGVbZAY7EGvChRRPnHmwZy6INSTx1SD4N
        5cpCNUdNjOEpmuEDduKxNYNfGXF/X7aoMUpYE34q+mJOVn0l5TTdjhyE1OTJSG8R
        UQ+OtY/H/EQ96e6e2EbDREaI8vpMVYT0r5DjzI/eL2BJfFjQFEKpvvtASqcfjt7K
        biS2n4piXcdUX07iYvaj0MRvZ1nixNkxV1lCAOt/cnUp7zi9INYxKA0N6l5YXqw8
        BIDJG608vLLu4lEXH5x0vtusGmYVPM569WydlhQe9G7S9Z2WkmNFhGk0oF8G0Nzk
        Wx8+
      </ds:X509Certificate></ds:X509Data></ds:KeyInfo>
    </md:KeyDescriptor>
    <md:SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="https://wiki.example.com/soap"/>
    <md:SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://wiki.example.com/slo" ResponseLocation="https://wiki.example.com/done"/>
    <md:NameIDFormat>urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress</md:NameIDFormat>
    <md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact" Location="https://wiki.example.com/artifact" index="1"/>
    <md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://wiki.example.com/old" index="2"/>
    <md:AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://wiki.example.com/acs?a=1&amp;b=2" index="5" isDefault="true"/>
    <md:AttributeConsumingService index="0">
      <md:ServiceName xml:lang="en">Wiki</md:ServiceName>
      <md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3" FriendlyName="mail" NameFormat="urn:oasis:names:tc:SAML:2.0:attrname-format:uri"/>
      <md:RequestedAttribute Name="first_name"/>
      <md:RequestedAttribute Name="salary"/>
    </md:AttributeConsumingService>
  </md:SPSSODescriptor>
</md:EntityDescriptor>
