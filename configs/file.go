package configs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"realmgate/internal/problem"
	"realmgate/internal/yamldoc"
)

// fromFile reads a flat YAML mapping. Keys may be in any case, with or without
// the REALMGATE_ prefix. A list stands for its entries joined by commas.
func fromFile(path string) (source, error) {
	content, err := readText(path)
	if err != nil {
		return nil, fmt.Errorf("settings file: %w", err)
	}
	for i, line := range bytes.Split(content, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("%s, line %d: not UTF-8; save the file as UTF-8", path, i+1)
		}
	}
	root, err := onlyDocument(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	src := source{}
	for i := 0; i < len(root.Content); i += 2 {
		keyNode := root.Content[i]
		name := strings.TrimPrefix(strings.ToUpper(strings.ReplaceAll(keyNode.Value, "-", "_")), envPrefix)
		origin := fmt.Sprintf("%s, line %d, %s", path, keyNode.Line, keyNode.Value)
		if _, repeated := src[name]; repeated {
			return nil, fmt.Errorf("%s: set twice", origin)
		}
		value, ok := flatten(root.Content[i+1])
		if !ok {
			return nil, fmt.Errorf("%s: expected a plain value or a list of them", origin)
		}
		src[name] = entry{value: value, origin: origin}
	}
	return src, nil
}

func onlyDocument(content []byte) (*yaml.Node, error) {
	root := &yaml.Node{}
	for decoder := yaml.NewDecoder(bytes.NewReader(content)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, errors.New(problem.From(yamldoc.Explain(err, content)).Detail)
		case doc.Content[0].Tag == "!!null":
		case doc.Content[0].Kind != yaml.MappingNode:
			return nil, fmt.Errorf("line %d: expected lines of the form key: value", doc.Content[0].Line)
		case root.Kind != 0:
			return nil, fmt.Errorf("line %d: a second document; keep all settings in one", doc.Content[0].Line)
		default:
			root = doc.Content[0]
		}
	}
}

func flatten(node *yaml.Node) (string, bool) {
	if node.Kind != yaml.SequenceNode {
		return scalar(node)
	}
	entries := make([]string, len(node.Content))
	for i, item := range node.Content {
		var ok bool
		if entries[i], ok = scalar(item); !ok {
			return "", false
		}
	}
	return strings.Join(entries, ","), true
}

func scalar(node *yaml.Node) (string, bool) {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	if node.Tag == "!!null" {
		return "", true
	}
	return strings.TrimSpace(node.Value), node.Kind == yaml.ScalarNode
}

func decodeMarked(raw []byte) ([]byte, error) {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	return decoded, err
}
