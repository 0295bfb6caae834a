package sheet

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"realmgate/internal/text"
	"realmgate/internal/textfile"
)

// jsonLines reads one object a line. A key that an object lacks is an absent column.
type jsonLines struct {
	lines *bufio.Reader
	row   int
	line  []byte
}

func (j *jsonLines) next() (Row, error) {
	if err := j.skip(); err != nil {
		return Row{}, err
	}
	line := bytes.TrimFunc(j.line, isPadding)
	if line[0] != '{' || !json.Valid(line) {
		return Row{}, &RowError{
			Row: j.row, Detail: "This line is not one whole JSON object. JSON Lines has one object on each line, with no comma after it.",
		}
	}
	return Row{Number: j.row, Cells: members("", line)}, nil
}

func (j *jsonLines) skip() error {
	for {
		if err := j.readLine(); err != nil || len(bytes.TrimFunc(j.line, isPadding)) > 0 {
			return err
		}
	}
}

func (j *jsonLines) readLine() error {
	j.row, j.line = j.row+1, j.line[:0]
	var nesting textfile.JSONNesting
	for {
		piece, err := j.lines.ReadSlice('\n')
		j.line = append(j.line, piece...)
		switch {
		case nesting.Scan(piece) != nil:
			return errTooDeep(j.row)
		case len(j.line) > maxRowBytes:
			return errRowTooLong(j.row)
		case errors.Is(err, io.EOF) && len(j.line) > 0:
			return nil
		case !errors.Is(err, bufio.ErrBufferFull):
			return err
		}
	}
}

// Members returns the cells of a JSON object, which may also be written as text. Their
// headings are the cell's own, a dot and the key. For any other value it reports false.
func (c Cell) Members() ([]Cell, bool) {
	object := c.Raw
	if object == nil {
		object = []byte(c.Text)
	}
	if len(object) == 0 || object[0] != '{' || new(textfile.JSONNesting).Scan(object) != nil || !json.Valid(object) {
		return nil, false
	}
	return members(c.Heading+".", object), true
}

// members takes an object that is known to be valid. It keeps the order, and a key that comes twice.
func members(prefix string, object []byte) (cells []Cell) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	_, _ = decoder.Token()
	for decoder.More() {
		key, _ := decoder.Token()
		heading, _ := key.(string)
		var value json.RawMessage
		_ = decoder.Decode(&value)
		cells = append(cells, cellOf(text.Clip(prefix+heading, maxHeadingLength), value))
	}
	return cells
}

func cellOf(heading string, value json.RawMessage) Cell {
	cell := Cell{Heading: heading, Raw: value}
	switch value[0] {
	case '{':
		cell.Nested = true
	case '[':
		var items []string
		if cell.Nested = json.Unmarshal(value, &items) != nil; !cell.Nested {
			cell.Text = JoinList(items)
		}
	case '"', 'n':
		_ = json.Unmarshal(value, &cell.Text)
		cell.Text, cell.Raw = tidy(cell.Text), nil
	default:
		cell.Text = string(value)
	}
	return cell
}
