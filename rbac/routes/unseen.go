package routes

// Unseen reports whether a page is rendered only to compare a posted form with it,
// which may be inside a transaction. Slow work that no form depends on can be left out.
func (v *Visit) Unseen() bool { return v.lookout != nil }
