package turns

import "time"

// Workers is how many background jobs a node runs at once, apart from sweeps and from those that wait for an outside server.
const Workers = 8

// Node is the queues of one process, but for hashing and connections, which their packages hold.
//
// A tenant that is alone gets every core. While another is being served it gets half, since a
// Go process whose cores are all busy looks at the network only every 10 ms, and a request
// that makes ten calls to its database would wait ten times for that.
type Node struct {
	Presence Presence
	// Requests is entered before a request is routed, while the node is crowded.
	Requests *Queue
	Signing  *Queue
	// Keys is for generating one. That takes as long as hundreds of signatures, which must not wait behind it.
	Keys *Queue
	// Transfers is for imports, exports and other long requests, from start to end.
	Transfers *Queue
	// Streams is for the work of an export between two writes.
	Streams *Queue
	// Bodies bounds the memory of large request bodies.
	Bodies *Queue
	// Callers has a line for each user or client rather than for each tenant.
	Callers      *Queue
	Jobs, Sweeps *Queue
}

// NewNode returns the queues for a process that has so many cores.
func NewNode(cores int) *Node {
	const wait = 10 * time.Second
	n, half := &Node{}, max(cores/2, 1)
	queue := func(what string, limits Limits) *Queue { return NewQueue(what, limits, &n.Presence) }
	n.Requests = queue("in this realm", Limits{CrowdedShare: half, TenantWaiting: 2048, MaxWait: wait, Lapse: 2 * time.Millisecond})
	// Two for each core: a signer who returns from libcrypto holds its turn until Go has a thread for it, and a core would lie idle.
	n.Signing = queue("for a signature", Limits{Capacity: Load{Units: 2 * cores}, CrowdedShare: half, TenantWaiting: 512 * cores, MaxWait: wait})
	n.Keys = queue("for a new key", Limits{Share: half, TenantWaiting: 64})
	n.Transfers = queue("to import or export", Limits{Share: 4, TenantWaiting: 32, MaxWait: time.Minute})
	n.Streams = queue("to export", Limits{CrowdedShare: half, Lapse: 250 * time.Millisecond})
	n.Bodies = queue("to send a large body", Limits{Share: 8, TenantWaiting: 256, MaxWait: wait})
	n.Callers = queue("for this account", Limits{Share: 16, TenantWaiting: 512, MaxWait: 2 * wait})
	n.Jobs = queue("for a worker", Limits{Capacity: Load{Units: Workers}, Share: Workers / 2})
	n.Sweeps = queue("for a sweeper", Limits{Capacity: Load{Units: Workers / 2}})
	return n
}

// Stats returns the figures of each queue by name.
func (n *Node) Stats() map[string]Stats {
	return map[string]Stats{
		"requests": n.Requests.Stats(), "signing": n.Signing.Stats(), "keys": n.Keys.Stats(), "transfers": n.Transfers.Stats(),
		"streams": n.Streams.Stats(), "bodies": n.Bodies.Stats(), "callers": n.Callers.Stats(),
		"jobs": n.Jobs.Stats(), "sweeps": n.Sweeps.Stats(),
	}
}
