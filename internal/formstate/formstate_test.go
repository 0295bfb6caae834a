package formstate

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMerge(t *testing.T) {
	for name, c := range map[string]struct {
		kind                      Kind
		shown, now, typed, merged string // values are separated by commas
		conflict, clash           bool
	}{
		"only mine":                {Single, "a", "a", "b", "b", false, false},
		"only theirs":              {Single, "a", "b", "a", "b", true, false},
		"both the same":            {Single, "a", "b", "b", "b", false, false},
		"both differently":         {Single, "a", "b", "c", "c", true, true},
		"theirs from nothing":      {Single, "", "b", "", "b", true, false},
		"a browser's line breaks":  {Single, "a\nb", "c", "a\r\nb\r\n", "c", true, false},
		"switched off":             {Switch, "true", "false", "true", "false", true, false},
		"both switched off":        {Switch, "true", "false", "", "", false, false},
		"a list in another order":  {List, "a,b", "b,a", "a", "a", false, false},
		"each adds and removes":    {List, "a,b,c", "b,c,d", "a,b,e", "b,d,e", true, false},
		"both add one item":        {List, "a", "a,b,c", "a,b", "a,b,c", true, false},
		"a basis that has gone":    {Basis, "a", "", "", "", true, false},
		"a wording that has moved": {Wording, "a", "b", "", "", true, false},
	} {
		form := func(values string) Shown {
			return Shown{Fields: []Field{{Name: "F", Kind: c.kind, Values: strings.Split(values, ",")}}}
		}
		conflict, merged := Merge(form(c.shown), form(c.now), url.Values{"F": strings.Split(c.typed, ","), "Hidden": {"kept"}})
		require.Equal(t, c.conflict, conflict != nil, name)
		require.Equal(t, c.clash, conflict != nil && conflict.Changes[0].Clash, name)
		require.Equal(t, c.merged, strings.Join(merged["F"], ","), name)
		require.Equal(t, "kept", merged.Get("Hidden"), name)
	}
}

func TestALongListIsReportedByWhatDiffers(t *testing.T) {
	form := func(values string) Shown {
		return Shown{Fields: []Field{{Name: "Groups", Kind: List, Values: strings.Split(values, ""), Choices: map[string]string{"z": "Zoo"}}}}
	}
	conflict, _ := Merge(form("abcdefghij"), form("bcdefghijz"), url.Values{})
	require.Equal(t, []Change{{Name: "Groups", Label: "Groups", Before: []string{"a"}, After: []string{"Zoo"}, Partial: true}}, conflict.Changes)
}
