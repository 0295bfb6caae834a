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
}

// ErrNoHeader refuses a table whose columns have no names.
var ErrNoHeader = problem.Invalid("File.NoHeader", "The file has no header row.")

func openTable(input *bufio.Reader, head []byte, shape Shape) (*table, error) {
	if shape.Headless != nil {
		line, _, _ := bytes.Cut(bytes.TrimLeftFunc(head, isPadding), []byte("\n"))
		// Its last cell may hold anything, so this does not go by quotation marks.
		if headings := shape.Headless(strings.Split(string(line), ",")); headings != nil {
			return &table{records: records{from: input, separator: ',', width: len(headings)}, headings: headings}, nil
		}
	}
	header := findHeader(head, shape)
	if header.separator == 0 {
		return nil, ErrNoHeader
	}
	_, _ = input.Discard(header.offset)
	t := &table{records: records{from: input, separator: header.separator, row: header.linesAbove}}
	headings, err := t.records.next()
	for _, heading := range headings {
		t.headings = append(t.headings, text.Clip(heading, maxHeadingLength))
	}
	return t, err
}

type header struct {
	offset, linesAbove, known, filled int
	separator                         rune
}

// findHeader returns the line and separator that give the most known headings, or where none
// is known the most cells. What stands above that line is a title.
func findHeader(head []byte, shape Shape) (best header) {
	offset, above, inData := 0, 0, false
	for line := range bytes.Lines(head) {
		var ofLine header
		hasAddress := false
		for _, separator := range separators {
			trial := records{from: bufio.NewReader(bytes.NewReader(head[offset:])), separator: separator}
			cells, _ := trial.next()
			// A lone heading beside another separator is that separator's to claim.
			if len(cells) == 1 && strings.ContainsAny(cells[0], separators) {
				continue
			}
			h := header{offset: offset, linesAbove: above, separator: separator}
			for _, cell := range cells {
				if hasAddress = hasAddress || isAddress(cell); cell != "" {
					h.filled++
				}
				if shape.Knows(cell) {
					h.known++
				}
			}
			if h.known > ofLine.known || h.known == ofLine.known && h.filled > ofLine.filled {
				ofLine = h
			}
		}
		// A line with an address is data, whatever else it says. Below it, only known headings make a header.
		inData = inData || hasAddress
		if !hasAddress && (ofLine.known > best.known || best.known == 0 && !inData && ofLine.filled > best.filled) {
			best = ofLine
		}
		// Two headings make a header. Looking on could mistake a user named "email" for it.
		if offset, above = offset+len(line), above+1; above == headerSearchLines || best.known > 1 {
			break
		}
	}
	return best
}

func (t *table) skip() error { return t.records.skip() }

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
	row := Row{Number: t.records.row, Cells: make([]Cell, 0, len(t.headings))}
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
	for i, heading := range t.headings {
		if heading == "" {
			continue
		}
		cell := Cell{Heading: heading}
		if i < len(cells) { // some programs leave out the empty cells at the end
			cell.Text = cells[i]
		}
		row.Cells = append(row.Cells, cell)
	}
	return row, nil
}
