package yamldoc

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
)

type named struct {
	ID string `json:"Id" yaml:"required" doc:"The key."`
}

type item struct {
	named
	On   bool
	Size int
	Tags []string `enum:"a,b"`
}

type sample struct {
	Title  *string
	Items  []item
	Labels map[string]string
	Hidden string `yaml:"-"`
}

func parse(content string) (Node, error) { return Parse(textfile.FromBytes("", []byte(content))) }

func TestDecodeSetsOnlyWhatIsNamed(t *testing.T) {
	root, err := parse("\uFEFF---\r\nid: 007\r\nON: yes\r\ntags: [no]\r\nSize:\r\n---\r\n")
	require.NoError(t, err)
	before := item{Size: 3, Tags: []string{"a", "b"}}
	after := before
	require.Empty(t, Decode(root, &after))
	require.Equal(t, item{named{"007"}, true, 3, []string{"no"}}, after)
	require.Equal(t, []string{"a", "b"}, before.Tags)
}

func TestEveryMistakeHasItsLineAndField(t *testing.T) {
	root, err := parse("Items:\n  - Id: a\n    On: maybe\n    Size: 1h\n  - Colour: red\n    Tags: x\n    id: [a]\n    ID: b\n  -\nHidden: x\nTitle: !env X\n")
	require.NoError(t, err)
	places := map[string]int{}
	for _, m := range Decode(root, new(sample)) {
		places[m.Field] = m.Line
	}
	require.Equal(t, map[string]int{
		"Items[0].On": 3, "Items[0].Size": 4, "Items[1].Colour": 5, "Items[1].Tags": 6, "Items[1].Id": 7, "Items[1].ID": 8, "Items[2]": 9, "Hidden": 10, "Title": 11,
	}, places)
	require.Equal(t, Mistake{Line: 4, Field: "Items[0].Size", Detail: "x"}, root.Blame("Items[0].Size", "x"))
	require.Equal(t, Mistake{Line: 2, Field: "Items[0].Tags", Detail: "x"}, root.Blame("Items[0].Tags[1]", "x"))
}

func TestUnsafeDocumentsAreRefused(t *testing.T) {
	for want, content := range map[string]string{
		"Line 2 uses the YAML alias *a":  "a: &a [x, x]\nb: &b [*a, *a]\nc: [*b, *b]\n",
		"Line 1 is nested more than 64":  strings.Repeat("[", 65) + strings.Repeat("]", 65),
		"The input is nested more than":  strings.Repeat("[", 20000),
		"larger than 4 MB":               strings.Repeat("#", MaxBytes+1),
		"second document starts on line": "a: 1\n---\nb: 2\n",
		"line 2: found character":        "a:\n\tb: 1\n",
		"is empty":                       "# nothing\n",
	} {
		_, err := parse(content)
		require.ErrorContains(t, err, want)
	}
	_, err := parse(strings.Repeat("[", 64) + "x" + strings.Repeat("]", 64))
	require.NoError(t, err)
}

func TestEncodeIsOrderedAndComplete(t *testing.T) {
	out, err := Encode(sample{Items: []item{{named: named{"1"}}}, Labels: map[string]string{"b": "no", "a": ""}, Hidden: "x"})
	require.NoError(t, err)
	require.Equal(t, "Items:\n  - Id: \"1\"\n    \"On\": false\n    Size: 0\n    Tags: []\nLabels:\n  a: \"\"\n  b: \"no\"\n", string(out))
}

func TestSchema(t *testing.T) {
	schema, err := json.Marshal(SchemaOf[item]("Item"))
	require.NoError(t, err)
	require.JSONEq(t, `{"$schema":"https://json-schema.org/draft/2020-12/schema","title":"Item","type":"object","required":["Id"],"additionalProperties":false,
		"properties":{"Id":{"type":"string","description":"The key."},"On":{"type":"boolean"},"Size":{"type":"integer"},
		"Tags":{"type":"array","items":{"type":"string","enum":["a","b"]}}}}`, string(schema))
}

func FuzzDecode(f *testing.F) {
	f.Add("Title: x\nItems:\n  - {Id: a, On: true, Size: 2, Tags: [a]}\nLabels: {a: b}\n")
	f.Add("? [a]\n: &x b\n<<: {}\n")
	f.Fuzz(func(t *testing.T, content string) {
		root, err := parse(content)
		if err != nil {
			require.True(t, problem.From(err).CallerFault(), err)
			return
		}
		for _, m := range Decode(root, new(sample)) {
			require.Positive(t, m.Line)
		}
	})
}

func FuzzTextSurvivesEncoding(f *testing.F) {
	for _, seed := range []string{"null", "~", " a\n b", "a: b", "#", "\r", "<<", "1e3", "\u0085"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if !text.Storable(s) {
			t.Skip()
		}
		want := sample{Title: &s, Items: []item{{Tags: []string{s}}}, Labels: map[string]string{s: s}}
		out, err := Encode(want)
		require.NoError(t, err)
		root, err := parse(string(out))
		require.NoError(t, err)
		var got sample
		require.Empty(t, Decode(root, &got))
		require.Equal(t, want, got)
	})
}
