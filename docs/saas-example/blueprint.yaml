Settings:
  Color: "#0f766e"
Resources:
  - Audience: notes
    Name: Notes API
    Scopes: [notes]
    Locked: true
Clients:
  - ClientId: notes-web
    Name: Notes
    Locked: true
    GrantTypes: [authorization_code]
    Scopes: [openid, notes]
    Audiences: [notes]
    RedirectUris:
      - http://localhost:3000/w/${realm.slug}/callback
Quotas:
  Users: 25
