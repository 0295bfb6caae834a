package users

// EmailProof is published, with tenancy.Publish, in the transaction in which somebody uses a
// link that was mailed to an account's address and shown to nobody in the realm. Unlike
// EmailVerified, no admin can bring it about.
type EmailProof struct{ UserID, Email string }
