package testenv

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

type complaints struct {
	testing.TB
	all []string
}

func (c *complaints) Errorf(format string, args ...any) {
	c.all = append(c.all, fmt.Sprintf(format, args...))
}

func TestALostOfferIsFound(t *testing.T) {
	t.Setenv(releaseVariable, "")
	offered := strings.Split(strings.Replace(Released(t, "settings.txt", "")["v1.0.0"], "LISTEN\n", "LISTEN_AT\n", 1), "\n")
	c := &complaints{TB: t}
	ExpectStillOffered(c, "settings.txt", offered)
	require.Contains(t, c.all, `v1.0.0 had "LISTEN" in settings.txt, and programs may rely on it`)
}
