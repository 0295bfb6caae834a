Version: 1
Slug: acme
Settings:
  DisplayName: Åcme & Sons
  Color: '#0f766e'
  SessionLifetimeSeconds: 604800
  AccessTokenLifetimeSeconds: 900
  RefreshTokenIdleSeconds: 2592000
  RefreshTokenLifetimeSeconds: 7776000
  Smtp:
    Host: smtp.invalid
    Port: 587
    Security: starttls
    Username: mailer
    FromAddress: id@example.com
    FromName: ""
  Logo: R0lGODlhAQABAAAAADs=
SignIn:
  RequireSecondFactor: nobody
  MailedLinks: true
  SelfRegistration: false
  AllowedEmailDomains: []
Limits:
  LoginPerName:
    Max: 5
    WindowSeconds: 300
  LoginPerAddress:
    Max: 100
    WindowSeconds: 300
  Lockout:
    Max: 10
    WindowSeconds: 900
  PasswordRecovery:
    Max: 5
    WindowSeconds: 3600
  PasswordChange:
    Max: 10
    WindowSeconds: 3600
  MailPerAddress:
    Max: 50
    WindowSeconds: 3600
  UnknownLinks:
    Max: 10
    WindowSeconds: 900
  UnknownCodes:
    Max: 10
    WindowSeconds: 60
  UpstreamCallbacks:
    Max: 30
    WindowSeconds: 300
  ClientAuthentication:
    Max: 60
    WindowSeconds: 60
  ApiPerSession:
    Max: 1000
    WindowSeconds: 60
  ApiPerToken:
    Max: 6000
    WindowSeconds: 60
Roles:
  - Name: helpdesk
    Description: ""
    Permissions:
      - idp:user:read
    Includes: []
  - Name: reader
    Description: ""
    Permissions: []
    Includes: []
  - Name: writer
    Description: ""
    Permissions: []
    Includes:
      - reader
Groups:
  - Name: Finance
    Description: ""
    Roles: []
    Groups:
      - Staff
  - Name: Staff
    Description: ""
    Roles:
      - helpdesk
      - writer
    Groups: []
Resources:
  - Audience: ppos:control
    Name: Jobs
    Description: ""
    Scopes:
      - jobs:read
    AccessTokenSeconds: 0
Clients:
  - ClientId: wiki
    Name: Invoices
    Description: ""
    Type: confidential
    IsActive: true
    GrantTypes:
      - authorization_code
      - refresh_token
      - urn:ietf:params:oauth:grant-type:device_code
    Scopes:
      - openid
      - profile
      - email
      - offline_access
    DefaultScopes: []
    Audiences: []
    RedirectUris:
      - https://app.example.com/callback
    PostLogoutRedirectUris: []
    BackchannelLogoutUri: http://127.0.0.1:39575
    WebOrigins: []
    RequirePkce: true
    RequireConsent: true
    RequirePar: false
    RequireDpop: false
    Authentication: client_secret
    Jwks: ""
    JwksUri: ""
    AccessTokenFormat: jwt
    AccessTokenAlg: RS256
    IdTokenAlg: ES256
    AccessTokenSeconds: 0
    RefreshIdleSeconds: 0
    RefreshMaxSeconds: 0
    RefreshGraceSeconds: 0
    ClaimMappings: []
    KeycloakClaims: false
    ServiceRoles: []
    ServiceSubject: ""
    AdminRoles: []
  - ClientId: worker
    Name: Invoices
    Description: ""
    Type: confidential
    IsActive: true
    GrantTypes:
      - client_credentials
      - urn:ietf:params:oauth:grant-type:token-exchange
    Scopes:
      - jobs:read
    DefaultScopes: []
    Audiences:
      - ppos:control
    RedirectUris:
      - https://app.example.com/callback
    PostLogoutRedirectUris: []
    BackchannelLogoutUri: ""
    WebOrigins: []
    RequirePkce: true
    RequireConsent: false
    RequirePar: false
    RequireDpop: false
    Authentication: client_secret
    Jwks: ""
    JwksUri: ""
    AccessTokenFormat: opaque
    AccessTokenAlg: RS256
    IdTokenAlg: RS256
    AccessTokenSeconds: 0
    RefreshIdleSeconds: 0
    RefreshMaxSeconds: 0
    RefreshGraceSeconds: 0
    ClaimMappings: []
    KeycloakClaims: false
    ServiceRoles: []
    ServiceSubject: ""
    AdminRoles:
      - global:read
Providers:
  - Slug: partner
    Name: Partner
    Issuer: http://127.0.0.1:42231
    ClientId: realmgate
    Scopes:
      - openid
      - email
      - profile
    Enabled: true
    CreateUsers: true
    TrustEmail: false
    Domains: []
    RoleClaim: teams
    RoleMappings:
      - Value: support
        Role: helpdesk
    RequiredForAdmins: false
    EndUpstreamSession: true
Apps:
  - Name: Invoices
    Slug: invoices
    Description: ""
    Url: http://localhost:1/invoices
    Icon: ""
    AppType: external
    Roles:
      - Name: invoices:editor
        Description: ""
    Groups: []
    DefaultPermissions:
      - IdentityName: admin
        Roles:
          - invoices:editor
