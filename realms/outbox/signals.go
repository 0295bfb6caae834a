package outbox

// Handover is published, with tenancy.Publish, before a mail goes to a server. An error stops the attempt.
type Handover struct {
	To string
	// ToOwnServer is set if the realm's admins chose that server.
	ToOwnServer bool
}

// Accepted is published once a server has taken a mail.
type Accepted struct{}
