package sheet

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

var testShape = Shape{Knows: func(heading string) bool { return testNames[Key(heading)] != "" }}

var testNames = map[string]string{"email": "Email", "mail": "Email", "lastname": "Lastname", "surname": "Lastname", "groups": "Groups"}

func cell(row Row, name string) Cell {
	for _, c := range row.Cells {
		if testNames[Key(c.Heading)] == name {
			return c
		}
	}
	return Cell{}
}

type reading struct {
	rows []Row
	bad  []*RowError
}

func readAll(content string) (got reading, err error) {
	r, err := Open(strings.NewReader(content), testShape)
	for err == nil {
		var row Row
		row, err = r.Next()
		if bad, ok := errors.AsType[*RowError](err); ok {
			got.bad, err = append(got.bad, bad), nil
		} else if err == nil {
			got.rows = append(got.rows, row)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return got, err
}

const jsonRows = "{\n" + `"email":"a@x.io","last_name":"Lee, Jr","groups":["ops","dev"]},` + "\n" + `{"Mail":"b@x.io","surname":"O\"Neil"}`

func TestAnApostropheOfOnesOwnStays(t *testing.T) {
	got, err := readAll("Email,Lastname\na@x.io,\"'t Hooft, Jr\"\n,'t Hart\n")
	require.NoError(t, err)
	require.Equal(t, []string{"'t Hooft, Jr", "'t Hart"}, []string{cell(got.rows[0], "Lastname").Text, cell(got.rows[1], "Lastname").Text})
}

func TestUntidyFilesReadLikeCleanOnes(t *testing.T) {
	for name, content := range map[string]string{
		"clean":         "Email,Lastname,Groups\na@x.io,\"Lee, Jr\",ops; dev\nb@x.io,O\"Neil,\n",
		"semicolons":    "E-mail;SURNAME;groups\na@x.io;Lee, Jr;ops,dev\nb@x.io;\"O\"\"Neil\";",
		"tabs":          "Groups\tLast name\te_mail\nops|dev\tLee, Jr\ta@x.io\n\tO\"Neil\tb@x.io\n",
		"spaces":        " Email * , Last Name (optional) , Groups\n\u00A0a@x.io\u200B , \"Lee, Jr\" , ops ; dev \n b@x.io, O\"Neil\n",
		"title":         "sep=;\nStaff, \"March\n\nEmail\n;;\nEmail;Lastname;Groups\n\na@x.io;Lee, Jr;\"ops\ndev\"\n;;\nb@x.io;O\"Neil;\n\n",
		"header again":  "Email|Lastname|Groups||\na@x.io|Lee, Jr|ops;dev||\nEmail|Lastname|Groups||\nb@x.io|O\"Neil|||\n",
		"row index":     ",Email,Lastname,Groups\n0,a@x.io,\"Lee, Jr\",ops;dev\n1,b@x.io,O\"Neil,\n",
		"json lines":    `{"email":"a@x.io","last_name":"Lee, Jr","groups":["ops","dev"]}` + "\n\n" + `{"Mail":" b@x.io","surname":"O\"Neil","groups":null}`,
		"remarks":       "Email [Required],Last Name (family) [sn] Required,Groups [READ ONLY]\na@x.io,\"Lee, Jr\",ops;dev\nb@x.io,O\"Neil,\n",
		"all escaped":   "email,lastname,groups\n\"'a@x.io\",\"'Lee, Jr\",\"'ops;dev\"\n\"'b@x.io\",\"'O\"\"Neil\",\n",
		"json array":    " [\n" + jsonRows + "\n]\n",
		"json envelope": `{"@odata.context":"x","value":[` + jsonRows + `],"next":{"page":[2]}}` + "\n" + `{"value":[]}`,
		"json objects":  strings.Replace(jsonRows, "},", "}", 1),
		"listed in csv": "Email\tLastname\tGroups\na@x.io\tLee, Jr\t[\"ops\",\"dev\"]\nb@x.io\tO\"Neil\t[]\n",
	} {
		got, err := readAll(content)
		require.NoError(t, err, name)
		require.Empty(t, got.bad, name)
		for limit, want := range map[int]bool{1: true, 3: false} { // a repeated header counts
			counter, err := Open(strings.NewReader(content), testShape)
			require.NoError(t, err)
			exceeds, err := counter.Exceeds(limit)
			require.NoError(t, err)
			require.Equal(t, want, exceeds, name)
		}
		var values [][]string
		for _, row := range got.rows {
			values = append(values, append([]string{cell(row, "Email").Text, cell(row, "Lastname").Text}, cell(row, "Groups").List()...))
		}
		require.Equal(t, [][]string{{"a@x.io", "Lee, Jr", "ops", "dev"}, {"b@x.io", `O"Neil`}}, values, name)
	}
}

func TestAbsentAndUnknownColumns(t *testing.T) {
	for _, content := range []string{"Title\n\nE-Mail;Desk\na@x.io;7\n", "\n\n\n" + `{"E-Mail":"a@x.io","Desk":{"n":7}}`} {
		got, err := readAll(content)
		require.NoError(t, err)
		require.Len(t, got.rows, 1)
		row := got.rows[0]
		require.Equal(t, []any{4, 2, Cell{Heading: "E-Mail", Text: "a@x.io"}, "Desk"},
			[]any{row.Number, len(row.Cells), row.Cells[0], row.Cells[1].Heading})
	}
}

func TestBadRowsDoNotStopReading(t *testing.T) {
	for _, content := range []string{
		"Email,Lastname\na@x.io,Lee, Jr\nb@x.io;Lee\nc@x.io,Lee\n",
		"\n" + `{"email":"a","mail"}` + "\n" + `{"email":"b"},` + "\n" + `{"email":"c"}`,
	} {
		got, err := readAll(content)
		require.NoError(t, err)
		require.Len(t, got.bad, 2)
		require.Equal(t, []int{2, 3, 4}, []int{got.bad[0].Row, got.bad[1].Row, got.rows[0].Number})
	}
}

func TestUnreadableFilesNameTheCause(t *testing.T) {
	for want, content := range map[string]string{
		"is empty":                     " \n",
		"no header row":                "a@x.io,Lee\n",
		"Row 2 opens a quotation mark": "Email\n\"a@x.io\nb@x.io\n",
		"Row 2 has text after":         "Email,Lastname\na,\"Lee\nb,\"Kim\"\n",
		"Row 2 is longer than 1 MB":    "Email\n" + strings.Repeat("a", maxRowBytes+1),
		"nested more than 64":          `{"x":` + strings.Repeat("[", 64),
		"ends in the middle":           `{"users":[{"email":"a"}]`,
		"not valid at row 2":           `[{"email":"a"} {"email":"b"}]`,
		"a comment or a code fence":    "```json\n[{\"email\":\"a\"}]\n```",
		"no list of rows":              `[{"email":"a"}] 7`,
		"Row 1 is longer than 1 MB":    `[{"email":"` + strings.Repeat("a", 3*maxRowBytes),
	} {
		_, err := readAll(content)
		require.ErrorContains(t, err, want)
	}
}

func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		"Email,Lastname\n\"a\"\"b\",c\n", "t\nEmail;Groups\n;x|y", `{"email":["a"],"groups":1}`, `{"users":[{"a":1}]}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		got, err := readAll(content)
		require.True(t, err == nil || problem.From(err).CallerFault(), err)
		for i := 1; i < len(got.rows); i++ {
			require.Greater(t, got.rows[i].Number, got.rows[i-1].Number)
		}
	})
}

func FuzzWrittenCellsReadBack(f *testing.F) {
	for _, seed := range []string{"=1", "'=1", "a;\"@b", "x\n-y", "a,b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if !text.Storable(value) || value != tidy(value) || value == "" {
			t.Skip()
		}
		var out strings.Builder
		w := NewWriter(&out)
		require.NoError(t, errors.Join(w.Write("Email", "Lastname", "Groups"), w.Write("a@x.io", value, JoinList([]string{value, value + "2"})), w.Flush()))
		got, err := readAll(out.String())
		require.NoError(t, err)
		require.Equal(t, value, cell(got.rows[0], "Lastname").Text)
		require.Equal(t, []string{value, value + "2"}, cell(got.rows[0], "Groups").List())
	})
}
