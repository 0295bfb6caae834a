-- connection is JSON with what only one kind of provider needs. proven_at is when a
-- sign-in last succeeded with that connection.
ALTER TABLE providers ADD COLUMN kind TEXT NOT NULL DEFAULT 'oidc';
ALTER TABLE providers ADD COLUMN preset TEXT NOT NULL DEFAULT '';
ALTER TABLE providers ADD COLUMN connection TEXT NOT NULL DEFAULT '{}';
ALTER TABLE providers ADD COLUMN group_claim TEXT NOT NULL DEFAULT '';
ALTER TABLE providers ADD COLUMN link_by_email BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE providers ADD COLUMN enforced BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE providers ADD COLUMN break_glass_user_id TEXT NOT NULL DEFAULT '';
ALTER TABLE providers ADD COLUMN proven_at TIMESTAMPTZ;

CREATE TABLE provider_groups (
    provider_id TEXT NOT NULL REFERENCES providers (id) ON DELETE CASCADE,
    value       TEXT NOT NULL,
    group_id    TEXT NOT NULL REFERENCES groups (id) ON DELETE CASCADE,
    PRIMARY KEY (provider_id, value, group_id)
);

-- What made a membership, as in user_roles.source. One that has no row here was made by
-- an admin, which is also what a node that doesn't know this table writes.
CREATE TABLE user_group_sources (
    user_id  TEXT NOT NULL,
    group_id TEXT NOT NULL,
    source   TEXT NOT NULL,
    PRIMARY KEY (user_id, group_id, source),
    FOREIGN KEY (user_id, group_id) REFERENCES user_groups (user_id, group_id) ON DELETE CASCADE
);

-- A provider's sign-in used to store the roles that a mapped role includes beside it.
-- They now follow from the mapped role on each request.
DELETE FROM user_roles WHERE source LIKE 'provider:%' AND (
    NOT EXISTS (SELECT 1 FROM provider_roles
        WHERE 'provider:' || provider_id = user_roles.source AND provider_roles.role_id = user_roles.role_id)
    OR EXISTS (SELECT 1 FROM user_roles AS whole JOIN roles ON roles.id = whole.role_id
        WHERE whole.user_id = user_roles.user_id AND whole.source = user_roles.source
        AND roles.included_ids LIKE '%"' || user_roles.role_id || '"%'));

INSERT INTO schema_compat (version, oldest_reader) VALUES (12, 9);
