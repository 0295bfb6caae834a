package ldap

import (
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"

	"realmgate/realms/federation/internal/connector"
)

// Neither OpenLDAP nor Samba cuts a list into ranges unasked, as Windows does.
func TestRangesAreReadToTheirEnd(t *testing.T) {
	type answer = map[string][]string
	for name, c := range map[string]struct {
		second answer
		want   []string
	}{
		"whole":          {answer{"member;range=2-*": {"c"}}, []string{"a", "b", "c"}},
		"missing":        {answer{}, nil},
		"with a gap":     {answer{"member;range=3-*": {"d"}}, nil},
		"going nowhere":  {answer{"member;range=2-1": {}}, nil},
		"without an end": {answer{"member;range=2-": {"c"}}, nil},
	} {
		answers := map[string]answer{"member": {"member": {}, "member;range=0-1": {"a", "b"}}, "member;range=2-*": c.second}
		var got []string
		err := readRanges(func(asked []string) (*goldap.Entry, error) { return goldap.NewEntry("cn=big", answers[asked[0]]), nil },
			[]string{"member"}, func(_, value string) { got = append(got, value) })
		if c.want == nil {
			assert.Equal(t, connector.IncompleteRead, connector.ReasonOf(err), name)
		} else if assert.NoError(t, err, name) {
			assert.Equal(t, c.want, got, name)
		}
	}
}
