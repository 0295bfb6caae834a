package templates

import (
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

func formatFunctions() template.FuncMap {
	return template.FuncMap{
		"path": joinPath, "query": addQuery, "count": count, "plural": plural,
		"bytes": byteSize, "lines": lines, "json": indentJSON,
		"join": func(list any) string { return strings.Join(texts(list), ", ") },
		"has":  func(list, item any) bool { return slices.Contains(texts(list), plain(item)) },
		"list": func(items ...any) []any { return items },
	}
}

// joinPath appends escaped segments to a path.
func joinPath(base string, segments ...any) string {
	parts := []string{strings.TrimSuffix(base, "/")}
	for _, segment := range segments {
		parts = append(parts, url.PathEscape(plain(segment)))
	}
	return strings.Join(parts, "/")
}

// addQuery sets parameters, given as names and values, and skips empty ones.
func addQuery(address string, pairs ...any) (string, error) {
	if len(pairs)%2 != 0 {
		return "", errors.New("want pairs of name and value")
	}
	u, err := url.Parse(address)
	if err != nil {
		return "", err
	}
	query := u.Query()
	for pair := range slices.Chunk(pairs, 2) {
		if value := plain(pair[1]); value != "" {
			query.Set(plain(pair[0]), value)
		}
	}
	u.RawQuery = query.Encode()
	return u.String(), nil
}

// count groups the digits of a whole number, and leaves other values alone.
func count(value any) string {
	digits := plain(value)
	if _, err := strconv.ParseUint(digits, 10, 64); err != nil {
		return digits
	}
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func plural(n any, one, many string) string {
	if plain(n) == "1" {
		return "1 " + one
	}
	return count(n) + " " + many
}

func byteSize(value any) (string, error) {
	size, err := strconv.ParseFloat(plain(value), 64)
	if err != nil {
		return "", err
	}
	if size < 1024 {
		return fmt.Sprintf("%.0f B", size), nil
	}
	units := []string{"KiB", "MiB", "GiB", "TiB"}
	for size /= 1024; size >= 1024 && len(units) > 1; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %s", size, units[0]), nil
}

func lines(list any) string { return strings.Join(texts(list), "\n") }

func indentJSON(value any) (string, error) {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(value)
	return strings.TrimSpace(out.String()), err
}

// describe shows any value in a diff: lists one item a line, structures as JSON.
func describe(value any) string {
	if raw, ok := value.(json.RawMessage); ok {
		if json.Unmarshal(raw, &value) != nil {
			return string(raw)
		}
	}
	var rows []string
	for _, item := range elements(value) {
		row := plain(item)
		_, printable := item.(fmt.Stringer)
		if kind := reflect.ValueOf(deref(item)).Kind(); !printable && (kind == reflect.Map || kind == reflect.Struct) {
			if encoded, err := indentJSON(item); err == nil {
				row = encoded
			}
		}
		if number, ok := item.(float64); ok {
			row = strconv.FormatFloat(number, 'f', -1, 64)
		}
		rows = append(rows, row)
	}
	return strings.Join(rows, "\n")
}
