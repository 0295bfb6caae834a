// Package sheet reads tables from CSV and JSON Lines as people really save them,
// and writes CSV that is safe to open in a spreadsheet.
//
// The caller names the columns that it knows. Open finds the format, the
// separator and the header row from those names, and Next streams the rows.
package sheet

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/internal/textfile"
)

const (
	maxRowBytes    = 1 << 20
	maxUnknown     = 100
	listSeparators = ";,|\n"
)

// Column is a column that the caller knows. Headings match its name or a synonym
// whatever their case, spacing and punctuation.
type Column struct {
	Name     string
	Synonyms []string
}

// Cell is one value, trimmed.
type Cell struct {
	// Heading is the column's name as the file spells it.
	Heading string
	Text    string
}

// List splits the cell at semicolons, commas, bars and line breaks. A JSON array
// of strings is taken as it is, for names that hold such characters.
func (c Cell) List() []string {
	var items []string
	if !strings.HasPrefix(c.Text, "[") || json.Unmarshal([]byte(c.Text), &items) != nil {
		items = strings.FieldsFunc(c.Text, func(r rune) bool { return strings.ContainsRune(listSeparators, r) })
	}
	return text.CleanList(items)
}

// JoinList makes the text that Cell.List splits into items.
func JoinList(items []string) string {
	if !slices.ContainsFunc(items, func(item string) bool { return strings.ContainsAny(item, listSeparators+"[") }) {
		return strings.Join(items, "; ")
	}
	encoded, _ := json.Marshal(items)
	return string(encoded)
}

// Row is one record.
type Row struct {
	// Number counts from 1 as a spreadsheet would, with title and blank rows.
	Number int
	// Cells has an entry, by Column.Name, for each column that the row has.
	Cells map[string]Cell
}

// RowError is a row that can't be read. Reading can go on after it.
type RowError struct {
	Row int
	// Heading is empty when no one column is at fault.
	Heading string
	Detail  string
}

func (e *RowError) Error() string { return fmt.Sprintf("row %d: %s", e.Row, e.Detail) }

// Reader streams the rows of one file.
type Reader struct {
	// Unknown lists the headings met so far that match no column.
	Unknown []string

	names map[string]string
	next  func() (Row, error)
}

// Open starts reading. Input is what textfile.Text gives.
func Open(input io.Reader, columns []Column) (*Reader, error) {
	r := &Reader{names: map[string]string{}}
	for _, column := range columns {
		for _, spelling := range append([]string{column.Name}, column.Synonyms...) {
			r.names[headingKey(spelling)] = column.Name
		}
	}
	buffered := bufio.NewReaderSize(input, headerSearchBytes)
	head, err := buffered.Peek(headerSearchBytes)
	if err != nil && err != io.EOF { //nolint:errorlint // Peek returns io.EOF itself.
		return nil, err
	}
	switch start := bytes.TrimFunc(head, isPadding); {
	case len(start) == 0:
		return nil, problem.Invalid("File.Empty", "The file is empty.")
	case start[0] == '{', start[0] != '[' && bytes.Contains(start, []byte("\n{\"")):
		r.next = (&jsonLines{reader: r, lines: buffered}).next
	case start[0] == '[' && bytes.HasPrefix(bytes.TrimSpace(start[1:]), []byte("{")):
		return nil, problem.Invalid("File.Format", "The file is one JSON array. Write JSON Lines, one object a line: jq -c '.[]' converts it.")
	default:
		table, err := openTable(r, buffered, head, columns)
		if err != nil {
			return nil, err
		}
		r.next = table.next
	}
	return r, nil
}

// Next returns the next row that is not blank, a *RowError for one that can't be
// read, or io.EOF. After any other error there is no more to read.
func (r *Reader) Next() (Row, error) { return r.next() }

// column returns the name of the column under a heading, or "" after noting it as unknown.
func (r *Reader) column(heading string) string {
	name := r.names[headingKey(heading)]
	if name == "" && len(r.Unknown) < maxUnknown && !slices.Contains(r.Unknown, text.Clip(heading, 80)) {
		r.Unknown = append(r.Unknown, text.Clip(heading, 80))
	}
	return name
}

// headingKey keeps the letters and digits, less a remark such as "(required)".
func headingKey(heading string) string {
	if before, _, _ := strings.Cut(heading, "("); before != "" {
		heading = before
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, text.Fold(heading))
}

// isPadding includes the invisible characters that come along with pasted text.
func isPadding(r rune) bool {
	return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' || r == '\u200E' || r == '\u200F' || r == '\u2060'
}

func tidy(cell string) string {
	return text.Clean(strings.ReplaceAll(strings.TrimFunc(cell, isPadding), "\u00A0", " "))
}

func errRowTooLong(row int) error {
	return problem.Invalid("File.Format", "Row %d is longer than 1 MB. Look there for a quotation mark that is not closed.", row)
}

func errTooDeep(row int) error {
	return problem.Invalid(textfile.ErrTooDeep.Code, "Row %d is nested more than %d levels deep.", row, textfile.MaxDepth)
}
