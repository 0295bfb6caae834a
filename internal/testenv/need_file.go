package testenv

import "testing"

// NeedFile is Need for a package that installs no program.
func NeedFile(t testing.TB, path, debianPackage string) {
	t.Helper()
	if !exists(path) {
		missing(t, path+" is not installed (Debian package "+debianPackage+")")
	}
}
