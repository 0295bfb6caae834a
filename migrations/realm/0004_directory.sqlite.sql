ALTER TABLE users ADD COLUMN full_name_key TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN lastname_key TEXT NOT NULL DEFAULT '';
CREATE INDEX users_full_name ON users (full_name_key, user_name_key);
CREATE INDEX users_lastname ON users (lastname_key, user_name_key);
CREATE INDEX sessions_created ON sessions (created_at, id);

-- permissions is null for a token that holds whatever its owner does.
CREATE TABLE api_tokens (
    id           TEXT PRIMARY KEY,
    token_hash   TEXT NOT NULL UNIQUE,
    user_id      TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    name         TEXT NOT NULL,
    permissions  TEXT,
    created_at   DATETIME NOT NULL,
    expires_at   DATETIME,
    last_used_at DATETIME
);
CREATE INDEX api_tokens_user ON api_tokens (user_id);

CREATE TABLE email_changes (
    token_hash TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    email      TEXT NOT NULL,
    pending    BOOLEAN NOT NULL,
    created_at DATETIME NOT NULL,
    expires_at DATETIME NOT NULL
);
CREATE INDEX email_changes_user ON email_changes (user_id);

-- One row that only triggers write, so a copy of the realm leaves it out.
CREATE TABLE directory_tally (
    user_count      BIGINT NOT NULL,
    policy_revision BIGINT NOT NULL
);
INSERT INTO directory_tally SELECT COUNT(*), 0 FROM users;

CREATE TRIGGER users_added AFTER INSERT ON users BEGIN UPDATE directory_tally SET user_count = user_count + 1; END;
CREATE TRIGGER users_removed AFTER DELETE ON users BEGIN UPDATE directory_tally SET user_count = user_count - 1; END;

CREATE TRIGGER roles_added AFTER INSERT ON roles BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER roles_changed AFTER UPDATE ON roles BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER roles_removed AFTER DELETE ON roles BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER groups_added AFTER INSERT ON groups BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER groups_changed AFTER UPDATE ON groups BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER groups_removed AFTER DELETE ON groups BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER group_roles_added AFTER INSERT ON group_roles BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER group_roles_removed AFTER DELETE ON group_roles BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER group_parents_added AFTER INSERT ON group_parents BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
CREATE TRIGGER group_parents_removed AFTER DELETE ON group_parents BEGIN UPDATE directory_tally SET policy_revision = policy_revision + 1; END;
