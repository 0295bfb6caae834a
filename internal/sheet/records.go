package sheet

import (
	"bufio"
	"errors"
	"io"
	"strings"

	"realmgate/internal/problem"
)

// records splits delimited text into rows of cells. Unlike encoding/csv it takes
// spaces around a quoted cell and quotes inside a bare one, yet never lets a
// stray quote swallow the rows after it unnoticed.
type records struct {
	from      *bufio.Reader
	separator rune
	row, size int
	// width, if set, is the number of cells. The last then takes the rest of the line as it is.
	width int
	// bare is set once the row has a cell that starts with an apostrophe and is not quoted.
	bare bool
}

func (r *records) next() (cells []string, err error) {
	if _, err := r.from.Peek(1); err != nil {
		return nil, err
	}
	r.row, r.size, r.bare = r.row+1, 0, false
	for last := false; !last; {
		var cell string
		if len(cells)+1 == r.width {
			cell, err = r.rest()
			last = true
		} else {
			cell, last, err = r.cell()
		}
		if err != nil {
			return nil, err
		}
		cells = append(cells, cell)
	}
	undo := restore
	if allEscaped(cells, !r.bare) {
		undo = unescape
	}
	for i, cell := range cells {
		cells[i] = tidy(undo(cell))
	}
	return cells, nil
}

// skip passes the next row that has more than separators. It follows quotation marks as cell does.
func (r *records) skip() error {
	for filled, atStart, inQuotes, closed := false, true, false, false; ; {
		b, err := r.from.ReadByte()
		wasClosed := closed
		switch closed = false; {
		case err != nil && !(filled && errors.Is(err, io.EOF)):
			return err
		case err != nil, b == '\n' && filled && !inQuotes:
			return nil
		case inQuotes:
			inQuotes, closed, filled = b != '"', b == '"', filled || b != '"'
		case b == '"' && (atStart || wasClosed):
			inQuotes, atStart = true, false
		case b == '\n', rune(b) == r.separator:
			atStart = true
		case b != ' ':
			filled, atStart = true, false
		}
	}
}

func (r *records) rest() (string, error) {
	var line strings.Builder
	for {
		c, err := r.read()
		if errors.Is(err, io.EOF) || c == '\n' {
			return strings.TrimRight(line.String(), string(r.separator)), nil
		}
		if err != nil {
			return "", err
		}
		line.WriteRune(c)
	}
}

func (r *records) cell() (value string, last bool, err error) {
	var cell strings.Builder
	blank, quoted := true, false
	for {
		c, err := r.read()
		switch {
		case errors.Is(err, io.EOF), err == nil && c == '\n':
			return cell.String(), true, nil
		case err != nil:
			return "", false, err
		case c == r.separator:
			return cell.String(), false, nil
		case c == '"' && blank:
			if err := r.quoted(&cell); err != nil {
				return "", false, err
			}
			blank, quoted = false, true
		case isPadding(c):
			cell.WriteRune(c)
		case quoted:
			return "", false, problem.Invalid("File.Format", `Row %d has text after a closing quotation mark. Close every quoted cell, and write "" for a quotation mark inside one.`, r.row)
		default:
			r.bare = r.bare || blank && c == '\''
			blank = false
			cell.WriteRune(c)
		}
	}
}

func (r *records) quoted(cell *strings.Builder) error {
	for {
		c, err := r.read()
		if errors.Is(err, io.EOF) {
			return problem.Invalid("File.Format", "Row %d opens a quotation mark that is never closed.", r.row)
		}
		if err != nil {
			return err
		}
		if c == '"' {
			if next, _ := r.from.Peek(1); string(next) != `"` {
				return nil
			}
			_, _ = r.read()
		}
		cell.WriteRune(c)
	}
}

func (r *records) read() (rune, error) {
	c, size, err := r.from.ReadRune()
	if r.size += size; r.size > maxRowBytes {
		return 0, errRowTooLong(r.row)
	}
	return c, err
}

// allEscaped reports whether a row has an apostrophe before each of its texts, which is how Auth0
// keeps formulas out. One name may start that way by itself, so it takes quotes or an address too.
func allEscaped(cells []string, quoted bool) bool {
	var escaped, address bool
	for _, cell := range cells {
		switch cell = strings.TrimSpace(cell); {
		case strings.HasPrefix(cell, "'"):
			escaped, address = true, address || isAddress(cell)
		case strings.Trim(cell, "0123456789+-.:TZ") != "" && !strings.EqualFold(cell, "true") && !strings.EqualFold(cell, "false"):
			return false
		}
	}
	return escaped && (quoted || address)
}

func unescape(cell string) string { return strings.TrimPrefix(strings.TrimSpace(cell), "'") }

func isAddress(cell string) bool {
	name, domain, _ := strings.Cut(cell, "@")
	return name != "" && strings.Contains(domain, ".") && !strings.ContainsAny(cell, " (")
}
