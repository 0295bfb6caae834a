-- Byte order lets an index answer a prefix search, and sorts as SQLite does.
ALTER TABLE users
    ALTER COLUMN user_name_key TYPE TEXT COLLATE "C",
    ALTER COLUMN email_key TYPE TEXT COLLATE "C",
    ADD COLUMN full_name_key TEXT COLLATE "C" NOT NULL DEFAULT '',
    ADD COLUMN lastname_key TEXT COLLATE "C" NOT NULL DEFAULT '';
CREATE INDEX users_full_name ON users (full_name_key, user_name_key);
CREATE INDEX users_lastname ON users (lastname_key, user_name_key);

-- One row that only triggers write, so a copy of the realm leaves it out.
CREATE TABLE directory_tally (
    user_count      BIGINT NOT NULL,
    policy_revision BIGINT NOT NULL
);
INSERT INTO directory_tally SELECT COUNT(*), 0 FROM users;

CREATE FUNCTION tally_users() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE directory_tally SET user_count = user_count + TG_ARGV[0]::BIGINT * (SELECT COUNT(*) FROM affected);
    RETURN NULL;
END $$;
CREATE TRIGGER users_added AFTER INSERT ON users REFERENCING NEW TABLE AS affected EXECUTE FUNCTION tally_users('1');
CREATE TRIGGER users_removed AFTER DELETE ON users REFERENCING OLD TABLE AS affected EXECUTE FUNCTION tally_users('-1');

CREATE FUNCTION revise_policy() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE directory_tally SET policy_revision = policy_revision + 1;
    RETURN NULL;
END $$;
CREATE TRIGGER roles_revised AFTER INSERT OR UPDATE OR DELETE ON roles EXECUTE FUNCTION revise_policy();
CREATE TRIGGER groups_revised AFTER INSERT OR UPDATE OR DELETE ON groups EXECUTE FUNCTION revise_policy();
CREATE TRIGGER group_roles_revised AFTER INSERT OR DELETE ON group_roles EXECUTE FUNCTION revise_policy();
CREATE TRIGGER group_parents_revised AFTER INSERT OR DELETE ON group_parents EXECUTE FUNCTION revise_policy();
