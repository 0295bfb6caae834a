package tenancy

// Known returns the realm with this ID from the copy of the registry in memory, or nil.
func (s *Store) Known(id string) *Realm { return s.directory.withID(id) }

// Count returns the number of realms in the copy of the registry in memory.
func (s *Store) Count() int {
	s.directory.mu.RLock()
	defer s.directory.mu.RUnlock()
	return len(s.directory.byID)
}
