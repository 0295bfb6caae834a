package sheet

import (
	"encoding/csv"
	"io"
	"strings"
	"unicode"
)

// formulaStarts are the characters that make a spreadsheet evaluate a cell. The
// full-width forms count in East Asian locales.
const formulaStarts = "=+-@＝＋－＠"

// Writer writes CSV in which no cell can act as a formula: such a cell gets an
// apostrophe in front, which Reader takes off again. Call Flush at the end.
type Writer struct {
	csv   *csv.Writer
	cells []string
}

// NewWriter returns a Writer of comma-separated UTF-8.
func NewWriter(w io.Writer) *Writer { return &Writer{csv: csv.NewWriter(w)} }

// Write adds one row.
func (w *Writer) Write(cells ...string) error {
	w.cells = w.cells[:0]
	for _, cell := range cells {
		w.cells = append(w.cells, defuse(cell))
	}
	return w.csv.Write(w.cells)
}

// Flush writes what is buffered, and returns the first error of any write.
func (w *Writer) Flush() error {
	w.csv.Flush()
	return w.csv.Error()
}

// defuse puts an apostrophe wherever a formula could start. That is the start of
// the cell, and also what follows a semicolon, tab or line break, since a
// spreadsheet that splits at those ignores our quotes.
func defuse(cell string) string {
	return rewriteParts(cell, func(part string) string {
		if startsFormula(part) {
			return "'" + part
		}
		return part
	})
}

// restore undoes defuse.
func restore(cell string) string {
	if !strings.Contains(cell, "'") {
		return cell
	}
	return rewriteParts(cell, func(part string) string {
		if startsFormula(part) {
			return strings.TrimPrefix(part, "'")
		}
		return part
	})
}

func rewriteParts(cell string, rewrite func(string) string) string {
	var out strings.Builder
	for {
		end := strings.IndexAny(cell, ";\t\r\n") + 1
		if end == 0 {
			return out.String() + rewrite(cell)
		}
		out.WriteString(rewrite(cell[:end]))
		cell = cell[end:]
	}
}

// startsFormula looks past apostrophes too, so that a value which already has
// one gets another and survives restore.
func startsFormula(part string) bool {
	for _, r := range part {
		if r != '\'' && r != '"' && !unicode.IsSpace(r) && !unicode.IsControl(r) {
			return strings.ContainsRune(formulaStarts, r)
		}
	}
	return false
}
