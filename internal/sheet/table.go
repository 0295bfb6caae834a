package sheet

import (
	"bufio"
	"bytes"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const (
	headerSearchBytes = 64 << 10
	headerSearchLines = 50
	separators        = ",;\t|"
)

// table reads delimited text below its header row.
type table struct {
	records  records
	headings []string
	// names has the column under each heading, or "".
	names []string
}

func openTable(r *Reader, input *bufio.Reader, head []byte, columns []Column) (*table, error) {
	header := findHeader(r, head)
	if header.known == 0 {
		names := make([]string, len(columns))
		for i, column := range columns {
			names[i] = column.Name
		}
		return nil, problem.Invalid("File.NoHeader", "The file has no header row. Above the data, name its columns, separated by commas, semicolons or tabs: %s.", strings.Join(names, ", "))
	}
	_, _ = input.Discard(header.offset)
	t := &table{records: records{from: input, separator: header.separator, row: header.linesAbove}}
	var err error
	if t.headings, err = t.records.next(); err != nil {
		return nil, err
	}
	t.names = make([]string, len(t.headings))
	for i, heading := range t.headings {
		if heading == "" {
			continue
		}
		name := r.column(heading)
		if earlier := slices.Index(t.names[:i], name); name != "" && earlier >= 0 {
			return nil, problem.Invalid("File.Ambiguous", "In row %d, the columns %q and %q both mean %s. Remove or rename one.",
				t.records.row, text.Clip(t.headings[earlier], 80), text.Clip(heading, 80), name)
		}
		t.names[i] = name
	}
	return t, nil
}

type header struct {
	offset, linesAbove, known int
	separator                 rune
}

// findHeader returns the line and separator that give the most known headings.
// What stands above that line is a title.
func findHeader(r *Reader, head []byte) (best header) {
	offset, above := 0, 0
	for line := range bytes.Lines(head) {
		for _, separator := range separators {
			trial := records{from: bufio.NewReader(bytes.NewReader(head[offset:])), separator: separator}
			cells, _ := trial.next()
			known := 0
			for _, cell := range cells {
				if r.names[headingKey(cell)] != "" {
					known++
				}
			}
			// A lone heading beside another separator is that separator's to claim.
			if known > best.known && (len(cells) > 1 || !strings.ContainsAny(cells[0], separators)) {
				best = header{offset: offset, linesAbove: above, known: known, separator: separator}
			}
		}
		// Two headings make a header. Looking on could mistake a user named "email" for it.
		if offset, above = offset+len(line), above+1; above == headerSearchLines || best.known > 1 {
			break
		}
	}
	return best
}

func (t *table) next() (Row, error) {
	for {
		cells, err := t.records.next()
		if err != nil {
			return Row{}, err
		}
		filled := slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
		repeatsHeader := len(cells) > 1 && slices.Equal(cells, t.headings)
		endsPaste := len(cells) == 1 && cells[0] == "```"
		if filled && !repeatsHeader && !endsPaste {
			return t.row(cells)
		}
	}
}

func (t *table) row(cells []string) (Row, error) {
	row := Row{Number: t.records.row, Cells: make(map[string]Cell, len(t.names))}
	for i, cell := range cells {
		// An unnamed first column is the row index that data tools add.
		if cell != "" && i > 0 && (i >= len(t.headings) || t.headings[i] == "") {
			return Row{}, &RowError{Row: row.Number, Detail: fmt.Sprintf(
				"Cell %d has a value but no heading. Name the column, or put quotation marks around a value that holds %q.", i+1, t.records.separator)}
		}
	}
	if len(cells) == 1 && len(t.headings) > 1 && strings.ContainsAny(cells[0], separators) {
		return Row{}, &RowError{Row: row.Number, Detail: fmt.Sprintf("This row is not separated by %q like the header.", t.records.separator)}
	}
	for i, name := range t.names {
		if name == "" {
			continue
		}
		cell := Cell{Heading: t.headings[i]}
		if i < len(cells) { // some programs leave out the empty cells at the end
			cell.Text = cells[i]
		}
		row.Cells[name] = cell
	}
	return row, nil
}
