-- What each node's busiest realms asked of it in one minute. Rows last an hour, and nothing is decided by them.
CREATE TABLE realm_traffic (
    realm_id     TEXT NOT NULL,
    noted_at     TIMESTAMPTZ NOT NULL,
    requests     BIGINT NOT NULL,
    milliseconds BIGINT NOT NULL,
    refused      BIGINT NOT NULL
);
CREATE INDEX realm_traffic_time ON realm_traffic (noted_at);

INSERT INTO schema_compat (version, oldest_reader) VALUES (9, 3);
