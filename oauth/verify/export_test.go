package verify

// CachedRealms counts the key sets that a Verifier of many realms holds.
func CachedRealms(v *Verifier) int {
	v.realms.byIssuer.CleanUp()
	return v.realms.byIssuer.EstimatedSize()
}
