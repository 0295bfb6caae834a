# Settings for: realmgate serve --config realmgate.yaml
#
# Each key is also an environment variable, such as REALMGATE_LISTEN, and the environment wins.
# A secret can be read from a file: add _file to its key. docs/reference/settings.md has the details.
# The lines that start with "#key" are examples. The others hold the defaults.

# production requires https and a master key.
env: development

# Plain HTTP. In production, put a proxy that ends TLS in front.
listen: 127.0.0.1:8080

# Or end TLS here. Renewed files are picked up without a restart.
#tls_cert_file: /etc/realmgate/fullchain.pem
#tls_key_file: /etc/realmgate/privkey.pem

# Metrics, profiles and the check for on-demand TLS. Keep it off the internet.
ops_listen: "off"

# How browsers reach the server. Every URL is built from these and the realm's domain.
#public_scheme: https
#public_port: 443

# A realm created without domains gets <slug>.<base_domain>.
base_domain: localhost

# The proxies whose X-Forwarded-For and X-Forwarded-Host count.
#trusted_proxies: [127.0.0.1, "::1"]

# SQLite files, and in development the generated master key and mail/*.eml.
data_dir: ./data

# With a PostgreSQL registry database, realms get databases beside it. The user needs CREATEDB.
#database_url: postgres://realmgate:password@localhost:5432/realmgate

# Further PostgreSQL servers. A new realm goes to the one with the fewest, unless one is chosen.
#database_servers: ["eu2=postgres://realmgate:password@db2.example.com:5432/postgres"]

# How long a database may stay silent before the request gets 503.
#db_timeout: 5s

# Connections from this node to each database server, across all realms. auto asks the server.
db_max_conns: 50

# Quotas for realms that have none of their own.
#default_quotas: Users=1000, MailsPerDay=500

# The start of each realm database's name.
db_prefix: rg_

# How long a node goes on serving from its last copy of the registry while that is away.
registry_grace: 1m

# With a folder or s3://bucket/prefix, the nodes back up every realm that has changed.
#backup_url: /var/backups/realmgate
backup_every: 24h
backup_keep: 14

# For s3:// addresses. Without an endpoint, the bucket is at Amazon.
#backup_s3_endpoint: https://s3.example.com
#backup_s3_region: eu-central-1
#backup_s3_access_key_file: /etc/realmgate/s3.access
#backup_s3_secret_key_file: /etc/realmgate/s3.secret

# Encrypts every stored secret. Make it with "openssl rand -base64 32", and back it up apart from the data.
#master_key_file: /etc/realmgate/master.key

# The old master key, while "realmgate recover rotate-master-key" is under way.
#previous_master_key_file: /etc/realmgate/previous.key

# A break-glass bearer token for /api/admin on the system realm. Leave it unset until you need it.
#control_token_file: /etc/realmgate/control.token

# smtps://, smtp:// (STARTTLS required) or smtp://host?tls=none.
#smtp_url: smtp://user:password@mail.example.com:587
#mail_from: Example ID <id@example.com>
#smtp_helo: id.example.com

# XOAUTH2, for Microsoft 365 and Google. smtp_url then has a user name and no password.
#smtp_oauth_token_url: https://oauth2.googleapis.com/token
#smtp_oauth_client_id: realmgate
#smtp_oauth_client_secret_file: /etc/realmgate/smtp-client-secret
#smtp_oauth_refresh_token_file: /etc/realmgate/smtp-refresh-token
#smtp_oauth_scope: https://mail.google.com/

# auto, go or libcrypto.
#signer: auto

# Which realms may add domains of their own: off, all, or an entry of their metadata. And where proofs are looked up.
#own_domains: plan=enterprise
#dns_resolver: 192.0.2.53:53

# Private ranges that a realm's providers, webhooks and mail server may be in.
#outbound_allow: [10.20.0.0/16]

# debug, info, warn or error; text or json.
log_level: info
log_format: text
