package ldap

import (
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/require"

	"realmgate/internal/text"
)

// FuzzEntry holds that no value of a directory gives a subject that can't be stored, or a read without end.
func FuzzEntry(f *testing.F) {
	f.Add("objectGUID", "0123456789abcdef", "513")
	f.Add("member;range=0-1", "cn=Sam,dc=example", "9223372036854775807")
	f.Fuzz(func(t *testing.T, name, value, number string) {
		entry := goldap.NewEntry(value, map[string][]string{
			name: {value}, "objectSid": {value}, "primaryGroupID": {number}, "accountExpires": {number},
		})
		require.True(t, text.Storable(Connector{}.identity(entry).Subject))
		if sid := primaryGroupSID(entry); sid != "" {
			require.Len(t, sid, len(entry.GetEqualFoldRawAttributeValue("objectSid")))
		}
		if expired(entry, time.Unix(0, 0)) {
			require.True(t, expired(entry, time.Unix(1, 0)))
		}
		reads := 0
		_ = readRanges(func([]string) (*goldap.Entry, error) {
			reads++
			require.LessOrEqual(t, reads, 2, "the same answer again is no progress")
			return entry, nil
		}, []string{"member"}, func(_, _ string) {})
	})
}

// FuzzLoginName holds that what a visitor types is only ever one value that is compared.
func FuzzLoginName(f *testing.F) {
	f.Add(`*)(uid=\00é`)
	f.Fuzz(func(t *testing.T, typed string) {
		filter, err := goldap.CompileFilter(anyOf([]string{"uid"}, typed))
		require.NoError(t, err)
		require.Len(t, filter.Children, 1)
		require.EqualValues(t, goldap.FilterEqualityMatch, filter.Children[0].Tag)
		require.Equal(t, typed, filter.Children[0].Children[1].Data.String())
	})
}
