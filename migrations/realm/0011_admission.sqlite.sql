-- owner is empty for the realm's own accounts, or else 'provider:' and an issuer.
ALTER TABLE users ADD COLUMN owner TEXT NOT NULL DEFAULT '';
UPDATE users SET owner = 'provider:' || (SELECT issuer FROM identities WHERE user_id = users.id ORDER BY id LIMIT 1)
WHERE password_hash = '' AND id IN (SELECT user_id FROM identities);

-- A ceiling lists the permissions of the admin who could have known a credential, as
-- JSON. It is null if nobody with less than every permission could have.
ALTER TABLE users ADD COLUMN password_ceiling TEXT;
ALTER TABLE users ADD COLUMN email_ceiling TEXT;
ALTER TABLE users ADD COLUMN told_of_ceiling BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE sessions ADD COLUMN ceiling TEXT;
ALTER TABLE api_tokens ADD COLUMN ceiling TEXT;
ALTER TABLE factors ADD COLUMN ceiling TEXT;
ALTER TABLE recovery_codes ADD COLUMN ceiling TEXT;
ALTER TABLE identities ADD COLUMN ceiling TEXT;
ALTER TABLE email_changes ADD COLUMN ceiling TEXT;

-- The provider of the session that made the token: empty for none, and null if unknown.
ALTER TABLE api_tokens ADD COLUMN provider_id TEXT;

-- One row. Sessions, pending sign-ins and grants of an earlier epoch have ended, and
-- those before swept_epoch are gone too.
CREATE TABLE revocation_mark (
    epoch       BIGINT NOT NULL,
    swept_epoch BIGINT NOT NULL
);
INSERT INTO revocation_mark (epoch, swept_epoch) VALUES (0, 0);

-- The database stamps new rows, so that those of a node that knows no epochs have one too.
ALTER TABLE sessions ADD COLUMN epoch BIGINT;
UPDATE sessions SET epoch = 0;
CREATE TRIGGER sessions_stamped AFTER INSERT ON sessions WHEN NEW.epoch IS NULL
BEGIN UPDATE sessions SET epoch = (SELECT epoch FROM revocation_mark) WHERE rowid = NEW.rowid; END;
ALTER TABLE pending_logins ADD COLUMN epoch BIGINT;
UPDATE pending_logins SET epoch = 0;
CREATE TRIGGER pending_logins_stamped AFTER INSERT ON pending_logins WHEN NEW.epoch IS NULL
BEGIN UPDATE pending_logins SET epoch = (SELECT epoch FROM revocation_mark) WHERE rowid = NEW.rowid; END;
ALTER TABLE grants ADD COLUMN epoch BIGINT;
UPDATE grants SET epoch = 0;
CREATE TRIGGER grants_stamped AFTER INSERT ON grants WHEN NEW.epoch IS NULL
BEGIN UPDATE grants SET epoch = (SELECT epoch FROM revocation_mark) WHERE rowid = NEW.rowid; END;

CREATE INDEX grants_session ON grants (session_id);

INSERT INTO schema_compat (version, oldest_reader) VALUES (11, 9);
