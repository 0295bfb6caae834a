package sheet

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWriterDefusesFormulas(t *testing.T) {
	for cell, want := range map[string]string{
		"plain": "plain", "sam@example.com": "sam@example.com", "O'Neil": "O'Neil", "'quoted'": "'quoted'", "a-b;c": "a-b;c",
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "＝1": "'＝1", "  =1": "'  =1", `"=1`: `'"=1`,
		"\t=1": "\t'=1", "a;=1": "a;'=1", "a\n=1": "a\n'=1", "'=1": "''=1",
	} {
		var out strings.Builder
		w := NewWriter(&out)
		require.NoError(t, w.Write(cell, "x"))
		require.NoError(t, w.Flush())
		row, err := csv.NewReader(strings.NewReader(out.String())).Read()
		require.NoError(t, err)
		require.Equal(t, []string{want, "x"}, row)
		require.Equal(t, cell, restore(want))
	}
}
