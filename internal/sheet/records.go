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
}

func (r *records) next() (cells []string, err error) {
	if _, err := r.from.Peek(1); err != nil {
		return nil, err
	}
	r.row, r.size = r.row+1, 0
	for last := false; !last; {
		var cell string
		if cell, last, err = r.cell(); err != nil {
			return nil, err
		}
		cells = append(cells, tidy(restore(cell)))
	}
	return cells, nil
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
