-- Files that wait between an import's preview and its confirmation, in sealed chunks.
CREATE TABLE upload_chunks (
    upload_id  TEXT NOT NULL,
    file_index INTEGER NOT NULL,
    position   INTEGER NOT NULL,
    file_name  TEXT NOT NULL,
    user_id    TEXT NOT NULL,
    sealed     BYTEA NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (upload_id, file_index, position)
);

-- Users whom an import has promised an invite, until the background job sends it.
CREATE TABLE promised_invites (
    user_id TEXT PRIMARY KEY REFERENCES users (id) ON DELETE CASCADE
);
