// Package yamldoc reads YAML that someone else wrote into Go structs, and writes
// those structs as stable YAML and as a JSON Schema.
//
// Keys are the fields' JSON names in PascalCase, read in any letter case. Reading is strict and
// bounded, and reports every mistake at once with its line and field.
package yamldoc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

// MaxBytes bounds a document. Parsed YAML takes many times the space of its text.
const MaxBytes = 4 << 20

// ErrTooLarge refuses a document over MaxBytes.
var ErrTooLarge = problem.New(http.StatusRequestEntityTooLarge, "File.TooLarge", "The YAML file is larger than 4 MB.")

var parserError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

// pastedSpace finds a no-break space where YAML needs a plain one: in an indentation, or after a dash or a key.
var pastedSpace = regexp.MustCompile(`(?m)^[ -]*(\w[\w.-]*:)?\x{A0}`)

// Mistake is something wrong at one place.
type Mistake struct {
	Line int
	// Field is a path such as Clients[2].Name.
	Field  string
	Detail string
}

// Node is a value in a document, with its place.
type Node struct {
	node *yaml.Node
	path string
}

// Parse reads one document. Aliases are refused: they let a small file stand for
// a huge one.
func Parse(file *textfile.File) (Node, error) {
	if file.Size > MaxBytes {
		return Node{}, ErrTooLarge
	}
	text, err := file.Decode()
	if err != nil {
		return Node{}, err
	}
	content, err := io.ReadAll(text.Reader())
	if err != nil {
		return Node{}, err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	var root *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF) && root == nil:
			return Node{}, problem.Invalid("File.Empty", "The file is empty.")
		case errors.Is(err, io.EOF):
			return Node{node: root}, checkBounds(root, 1)
		case err != nil:
			return Node{}, Explain(err, content)
		case isNull(document.Content[0]):
		case root != nil:
			return Node{}, problem.Invalid("File.Format", "A second document starts on line %d. Keep one in each file.", document.Line)
		default:
			root = document.Content[0]
		}
	}
}

// Explain words the parser's error about some content, with its line and its likely cause.
func Explain(err error, content []byte) error {
	match, pasted := parserError.FindStringSubmatch(err.Error()), pastedSpace.FindIndex(content)
	switch {
	case match == nil:
		return problem.Invalid("File.Format", "This is not valid YAML.")
	case strings.Contains(match[2], "exceeded max depth"):
		return textfile.ErrTooDeep
	case pasted != nil:
		return problem.Invalid("File.Format", "This is not valid YAML. Line %d has a no-break space, as text from a web page often does. "+
			"Type a plain space there.", bytes.Count(content[:pasted[0]], []byte("\n"))+1)
	case strings.Contains(match[2], "cannot start any token"):
		match[2] += ". Indent with spaces, not tabs, and quote a value that starts with @, % or `"
	}
	line, _ := strconv.Atoi(match[1])
	return problem.Invalid("File.Format", "This is not valid YAML at or just after line %d: %.200s.", max(line, 1), match[2])
}

func checkBounds(n *yaml.Node, depth int) error {
	if n.Kind == yaml.AliasNode {
		return problem.Invalid("File.Alias", "Line %d uses the YAML alias *%.40s. Aliases are not expanded; write the value out.", n.Line, n.Value)
	}
	if depth > textfile.MaxDepth && n.Kind != yaml.ScalarNode {
		return problem.Invalid(textfile.ErrTooDeep.Code, "Line %d is nested more than %d levels deep.", n.Line, textfile.MaxDepth)
	}
	for _, child := range n.Content {
		if err := checkBounds(child, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

// Get returns the value under a key. It is not there when its value is null.
func (n Node) Get(key string) (value Node, there bool) {
	if n.node == nil || n.node.Kind != yaml.MappingNode {
		return Node{}, false
	}
	for i := 0; i < len(n.node.Content); i += 2 {
		if sameKey(n.node.Content[i].Value, key) {
			return n.child(key, n.node.Content[i+1]), !isNull(n.node.Content[i+1])
		}
	}
	return Node{}, false
}

// Items returns the entries of a list.
func (n Node) Items() []Node {
	if n.node == nil || n.node.Kind != yaml.SequenceNode {
		return nil
	}
	items := make([]Node, len(n.node.Content))
	for i, item := range n.node.Content {
		items[i] = Node{node: item, path: fmt.Sprintf("%s[%d]", n.path, i)}
	}
	return items
}

// Blame places a mistake at a path below the node, such as RedirectUris[1], or at
// as much of that path as the document has.
func (n Node) Blame(field, detail string) Mistake {
	for step := range strings.FieldsFuncSeq(field, func(r rune) bool { return r == '.' || r == '[' || r == ']' }) {
		step = pascalCase(step)
		next, there := n.Get(step)
		if index, err := strconv.Atoi(step); err == nil && index >= 0 && index < len(n.Items()) {
			next, there = n.Items()[index], true
		}
		if !there {
			return Mistake{Line: n.node.Line, Field: n.child(step, nil).path, Detail: detail}
		}
		n = next
	}
	return Mistake{Line: n.node.Line, Field: n.path, Detail: detail}
}

func (n Node) child(key string, value *yaml.Node) Node {
	return Node{node: value, path: strings.TrimPrefix(n.path+"."+key, ".")}
}

// sameKey also takes snake_case and kebab-case for a PascalCase name.
func sameKey(a, b string) bool { return plainKey(a) == plainKey(b) }

func plainKey(key string) string {
	return strings.ToLower(strings.ReplaceAll(strings.ReplaceAll(key, "_", ""), "-", ""))
}
