ALTER TABLE users ADD COLUMN full_name_key TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN lastname_key TEXT NOT NULL DEFAULT '';
CREATE INDEX users_full_name ON users (full_name_key, user_name_key);
CREATE INDEX users_lastname ON users (lastname_key, user_name_key);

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
