# A realm as a manifest. Try it:
#
#   BILLING_SECRET=$(openssl rand -hex 32) realmgate realm apply --file configs/realm-manifest.yaml --dry-run
#
# docs/saas/manifests.md describes the format, and `realmgate realm schema` prints its JSON Schema.
Version: 1
Slug: acme

Settings:
  DisplayName: Acme
  Color: "#0f766e"
  SessionLifetimeSeconds: 43200

SignIn:
  RequireSecondFactor: admins

Roles:
  - Name: accountant
    Description: Apps find this name in the roles claim.
  - Name: helpdesk
    Description: Looks people up and ends their sessions.
    Permissions: [idp:user:read, idp:session:read, idp:session:write]

Groups:
  - Name: Staff
  - Name: Finance
    Roles: [accountant, invoices:editor]
    Groups: [Staff]

Resources:
  - Audience: https://api.acme.example
    Name: Acme API
    Scopes: [invoices:read, invoices:write]

Clients:
  - ClientId: portal
    Name: Customer portal
    Type: public
    RedirectUris: [https://portal.acme.example/callback]
    Scopes: [openid, profile, email, roles, invoices:read]
    Audiences: [https://api.acme.example]
  - ClientId: billing
    Name: Billing job
    GrantTypes: [client_credentials]
    Scopes: [invoices:read, invoices:write]
    Audiences: [https://api.acme.example]
    Secret:
      Env: BILLING_SECRET

Providers:
  - Slug: corporate
    Name: Acme staff
    Issuer: https://login.acme.example
    ClientId: realmgate
    Enabled: false
    Domains: [acme.example]
    RoleMappings:
      - {Value: finance, Role: accountant}
    # Secret:
    #   File: secrets/corporate

Apps:
  - Slug: invoices
    Name: Invoices
    Url: https://invoices.acme.example
    Icon: 🧾
    Roles:
      - Name: invoices:editor
