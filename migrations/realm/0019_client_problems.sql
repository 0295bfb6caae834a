-- A client's recent refused requests. Equal ones share a row, whose id is a digest of the rest.
CREATE TABLE client_problems (
    client_id  TEXT NOT NULL REFERENCES clients (client_id) ON DELETE CASCADE,
    id         TEXT NOT NULL,
    code       TEXT NOT NULL,
    sent       TEXT NOT NULL,
    detail     TEXT NOT NULL,
    times      BIGINT NOT NULL,
    last_at    TIMESTAMPTZ NOT NULL,
    expires_at TIMESTAMPTZ NOT NULL,
    PRIMARY KEY (client_id, id)
);

INSERT INTO schema_compat (version, oldest_reader) VALUES (19, 9);
