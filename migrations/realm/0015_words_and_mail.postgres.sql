-- words_indexed is false while user_words does not reflect a user: for the rows that exist now,
-- and for any that a binary without the index adds or renames. A search reads those directly.
ALTER TABLE users ADD COLUMN words_indexed BOOLEAN NOT NULL DEFAULT FALSE;
-- No other index has this expression, so no planner can prefer a walk through all users.
CREATE INDEX users_unindexed ON users ((id || '')) WHERE NOT words_indexed;

CREATE FUNCTION outdate_words() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.words_indexed = FALSE;
    RETURN NEW;
END $$;
CREATE TRIGGER users_renamed BEFORE UPDATE OF user_name, email, firstname, lastname ON users FOR EACH ROW
    WHEN ((NEW.user_name, NEW.email, NEW.firstname, NEW.lastname) <> (OLD.user_name, OLD.email, OLD.firstname, OLD.lastname))
    EXECUTE FUNCTION outdate_words();

-- A row for each word of the names and address of a user. all_words has them all, so that one
-- row answers a search for several. shared is how many bytes word has in common with the
-- word of the same user that sorts before it. sampled is true for all rows of one user in 64.
CREATE TABLE user_words (
    word      TEXT COLLATE "C" NOT NULL,
    user_id   TEXT NOT NULL REFERENCES users (id) ON DELETE CASCADE,
    shared    INTEGER NOT NULL,
    sampled   BOOLEAN NOT NULL,
    all_words TEXT NOT NULL,
    PRIMARY KEY (word, user_id)
);
CREATE INDEX user_words_user ON user_words (user_id);
CREATE INDEX user_words_sample ON user_words (word, user_id) WHERE sampled;

-- What became of recent mail. outbox_id names its row in outbox while it has one. sealed is
-- kept only for a mail that failed and can be tried again, until worth_until.
CREATE TABLE mail_log (
    id          TEXT COLLATE "C" PRIMARY KEY,
    outbox_id   TEXT NOT NULL UNIQUE,
    recipient   TEXT NOT NULL,
    address     TEXT NOT NULL,
    kind        TEXT NOT NULL,
    state       TEXT NOT NULL,
    attempts    INTEGER NOT NULL,
    last_error  TEXT NOT NULL,
    dismissed   BOOLEAN NOT NULL,
    sealed      BYTEA,
    worth_until TIMESTAMPTZ NOT NULL,
    created_at  TIMESTAMPTZ NOT NULL,
    expires_at  TIMESTAMPTZ NOT NULL
);
CREATE INDEX mail_log_recipient ON mail_log (recipient);
CREATE INDEX mail_log_trouble ON mail_log (id) WHERE last_error <> '' AND NOT dismissed;

INSERT INTO schema_compat (version, oldest_reader) VALUES (15, 9);
