package password

import (
	"time"

	"realmgate/internal/turns"
)

// load is what a hash occupies while it runs.
type load struct{ cores, memoryKiB int }

func limitsFor(cores int) turns.Limits {
	return turns.Limits{
		Capacity:      turns.Load{Units: cores, MemoryKiB: max(cores*currentMemoryKiB, maxArgon2MemoryKiB)},
		CrowdedShare:  max(cores/2, 1),
		TenantWaiting: 64 * cores,
		AllWaiting:    256 * cores,
		MaxWait:       10 * time.Second,
	}
}
