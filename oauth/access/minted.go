package access

// Minted is published, with tenancy.Publish, for each access token. UserID is empty for a client's own.
type Minted struct{ UserID string }
