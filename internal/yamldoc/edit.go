package yamldoc

import (
	"bytes"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

// Place names a path such as Clients[2].RedirectUris in a form that does not depend on how its keys are spelled.
func Place(path string) string { return plainKey(path) }

// Place is the function of that name for the node's own path.
func (n Node) Place() string { return Place(n.path) }

// Keys lists the keys of a mapping that have a value, each as Place gives it.
func (n Node) Keys() (keys []string) {
	if n.node == nil || n.node.Kind != yaml.MappingNode {
		return nil
	}
	for pair := range slices.Chunk(n.node.Content, 2) {
		if !isNull(pair[1]) {
			keys = append(keys, Place(pair[0].Value))
		}
	}
	return keys
}

// Take is Get that also removes the key from the document.
func (n Node) Take(key string) (value Node, there bool) {
	if value, there = n.Get(key); value.node != nil {
		at := slices.Index(n.node.Content, value.node)
		n.node.Content = slices.Delete(n.node.Content, at-1, at+1)
	}
	return value, there
}

// Rewrite returns a copy in which edit has replaced each single value and each key. What it
// changes is text whatever it holds, so it can't alter the shape of the document.
func (n Node) Rewrite(edit func(at Node, value string, isKey bool) string) Node {
	return Node{node: n.rewritten(edit, false), path: n.path}
}

func (n Node) rewritten(edit func(Node, string, bool) string, isKey bool) *yaml.Node {
	out := *n.node
	if out.Content = slices.Clone(out.Content); out.Kind == yaml.ScalarNode {
		if value := edit(n, out.Value, isKey); value != out.Value {
			out.Value, out.Tag, out.Style = value, "!!str", 0
		}
	}
	for i, inner := range n.node.Content {
		if out.Kind == yaml.MappingNode {
			out.Content[i] = n.child(n.node.Content[i-i%2].Value, inner).rewritten(edit, i%2 == 0)
		} else {
			out.Content[i] = Node{node: inner, path: fmt.Sprintf("%s[%d]", n.path, i)}.rewritten(edit, false)
		}
	}
	return &out
}

// Text writes the node as YAML, without its comments.
func (n Node) Text() (string, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(uncommented(n.node)); err != nil {
		return "", err
	}
	err := encoder.Close()
	return out.String(), err
}

func uncommented(n *yaml.Node) *yaml.Node {
	out := &yaml.Node{Kind: n.Kind, Style: n.Style, Tag: n.Tag, Value: n.Value}
	for _, inner := range n.Content {
		out.Content = append(out.Content, uncommented(inner))
	}
	return out
}
