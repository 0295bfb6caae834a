package textfile

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"realmgate/internal/problem"
)

func read(content []byte) (string, error) {
	text, err := FromBytes("", content).Decode()
	if err != nil {
		return "", err
	}
	decoded, err := io.ReadAll(text.Reader())
	return string(decoded), err
}

func TestEveryEncodingAndLineEndReadsAlike(t *testing.T) {
	// The first accent comes late, so that a look at the start can't settle it.
	clean := strings.Repeat("name\n", 5000) + "Zoë O’Neil\n\nStrauß’s €\n"
	for name, e := range map[string]encoding.Encoding{
		"utf8": unicode.UTF8, "utf8 bom": unicode.UTF8BOM, "1252": charmap.Windows1252,
		"16le": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), "16le bom": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"16be": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), "16be bom": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"32be bom": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			saved, err := e.NewEncoder().Bytes([]byte(strings.ReplaceAll(clean, "\n", end) + "\x1A"))
			require.NoError(t, err)
			got, err := read(saved)
			require.NoError(t, err, "%s %q", name, end)
			require.True(t, got == clean, "%s %q", name, end)
		}
	}
}

func TestDoubtfulFilesNameTheCause(t *testing.T) {
	for content, want := range map[string]string{
		"a\nZo\xC3\xAB\nZo\xEB\n":        "line 2 is UTF-8 and line 3 is not",
		"a\r\n\xC8\xE2\xE0\xED\r\n":      "line 2 is neither UTF-8 nor Windows-1252",
		"a\nJos\x8E\n":                   "line 2 is neither",
		"PK\x03\x04....":                 "workbook",
		"name\nsam and more\x00, text\n": "Line 2 holds a NUL",
		"\xFF\xFEa\x00\n\x00b":           "line 2 is damaged",
	} {
		_, err := read([]byte(content))
		require.ErrorContains(t, err, want)
	}
}

func TestOversizeIsRefusedUnread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.csv")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, os.Truncate(path, MaxBytes+1))
	_, err := Open(path)
	require.ErrorIs(t, err, ErrTooLarge)
	_, err = New("", nil, MaxBytes+1).Decode()
	require.ErrorIs(t, err, ErrTooLarge)
}

func TestSpoolLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	f, err := Spool("upload", strings.NewReader("abc"))
	require.NoError(t, err)
	content, err := io.ReadAll(f.Raw())
	require.NoError(t, err)
	require.Equal(t, "abc", string(content))
	require.NoError(t, f.Close())
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, left)
}

func TestNestingIgnoresBracketsInStrings(t *testing.T) {
	var j JSONNesting
	require.NoError(t, j.Scan([]byte(strings.Repeat("[", MaxDepth)+`"[\"[{",`)))
	require.ErrorIs(t, j.Scan([]byte("{")), ErrTooDeep)
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a,b\r\n", "\xFF\xFEa\x00", "\xEF\xBB\xBFa", "Zo\xEB", "\x00\x00\xFE\xFF\x00\x00\x00a"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		got, err := read(content)
		if err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		require.True(t, utf8.ValidString(got))
		require.False(t, strings.ContainsAny(got, "\r\x00"))
	})
}
