// Package sheet reads tables from CSV, JSON and workbooks as people and programs really
// save them, and writes CSV that is safe to open in a spreadsheet.
//
// The caller says which headings it knows. Open finds the format, the separator and
// the header row from those, and Next streams the rows. What a column means is the caller's to say.
package sheet

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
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
	maxRowBytes      = 1 << 20
	maxHeadingLength = 300
	listSeparators   = ";,|\n"
)

// Shape is what the caller knows of a table.
type Shape struct {
	// Knows reports whether a heading means something.
	Knows func(heading string) bool
	// Headless, if set, returns the headings of a comma-separated file that starts with these
	// cells and has no header row, or nil. Its last column takes the rest of each line as it is.
	Headless func(first []string) []string
}

// Cell is one value, trimmed.
type Cell struct {
	// Heading is the column's name as the file spells it.
	Heading string
	Text    string
	// Raw is set for a value from JSON that is no string.
	Raw json.RawMessage
	// Nested is set for an object, or a list of anything but strings. It has no Text.
	Nested bool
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
	// Cells are in the file's order. A key that a JSON object lacks has none.
	Cells []Cell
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
	// Headings are those of the header row. JSON has none.
	Headings []string

	rows rows
}

// rows is one format.
type rows interface {
	next() (Row, error)
	// skip passes a row that is not blank, at far less cost than reading it.
	skip() error
}

// Open starts reading. Input is what textfile.Text gives.
func Open(input io.Reader, shape Shape) (*Reader, error) {
	buffered := bufio.NewReaderSize(input, headerSearchBytes)
	head, err := buffered.Peek(headerSearchBytes)
	if err != nil && err != io.EOF { //nolint:errorlint // Peek returns io.EOF itself.
		return nil, err
	}
	start := bytes.TrimLeftFunc(head, isPadding)
	if len(start) == 0 {
		return nil, problem.Invalid("File.Empty", "The file is empty.")
	}
	if form := formOfJSON(start, shape); form != notJSON {
		_, _ = buffered.Discard(len(head) - len(start))
		items, err := openJSON(buffered, form, shape)
		return &Reader{rows: items}, err
	}
	if start[0] == '{' || start[0] != '[' && bytes.Contains(start, []byte("\n{\"")) {
		return &Reader{rows: &jsonLines{lines: buffered}}, nil
	}
	if _, rest, _ := bytes.Cut(start, []byte("\n")); bytes.IndexByte([]byte("`/#"), start[0]) >= 0 && formOfJSON(rest, shape) != notJSON {
		return nil, problem.Invalid("File.Format", "The first line is a comment or a code fence, which JSON can't have. Remove all such lines.")
	}
	table, err := openTable(buffered, head, shape)
	if err != nil {
		return nil, err
	}
	return &Reader{Headings: table.headings, rows: table}, nil
}

// Next returns the next row that is not blank, a *RowError for one that can't be
// read, or io.EOF. After any other error there is no more to read.
func (r *Reader) Next() (Row, error) { return r.rows.next() }

// Exceeds reports whether more than so many rows are left. It uses the Reader up.
func (r *Reader) Exceeds(limit int) (bool, error) {
	for range limit + 1 {
		if err := r.rows.skip(); errors.Is(err, io.EOF) {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return true, nil
}

// Key is a heading as it is compared: its letters and digits in lower case, less
// a remark such as "(required)" or "[READ ONLY]" and whatever follows that.
func Key(heading string) string {
	if remark := strings.IndexAny(heading, "(["); remark > 0 {
		heading = heading[:remark]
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
