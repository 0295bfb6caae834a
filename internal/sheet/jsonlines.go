package sheet

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"realmgate/internal/text"
	"realmgate/internal/textfile"
)

// jsonLines reads one object a line. A key that an object lacks is an absent column.
type jsonLines struct {
	reader *Reader
	lines  *bufio.Reader
	row    int
	line   []byte
}

func (j *jsonLines) next() (Row, error) {
	for {
		if err := j.readLine(); err != nil {
			return Row{}, err
		}
		if line := bytes.TrimFunc(j.line, isPadding); len(line) > 0 {
			return j.object(line)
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

func (j *jsonLines) object(line []byte) (Row, error) {
	if line[0] != '{' || !json.Valid(line) {
		return Row{}, &RowError{Row: j.row, Detail: "This line is not one whole JSON object. JSON Lines has one object on each line, with no comma after it."}
	}
	row := Row{Number: j.row, Cells: map[string]Cell{}}
	decoder := json.NewDecoder(bytes.NewReader(line))
	_, _ = decoder.Token()
	for decoder.More() {
		key, _ := decoder.Token()
		heading, _ := key.(string)
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return Row{}, err
		}
		name := j.reader.column(heading)
		if name == "" {
			continue
		}
		heading = text.Clip(heading, 80)
		if earlier, twice := row.Cells[name]; twice {
			return Row{}, &RowError{Row: j.row, Heading: heading, Detail: fmt.Sprintf("%q and %q both mean %s. Remove one.", earlier.Heading, heading, name)}
		}
		cell, ok := cellText(value)
		if !ok {
			return Row{}, &RowError{Row: j.row, Heading: heading, Detail: "The value must be text, true or false, or a list of texts."}
		}
		row.Cells[name] = Cell{Heading: heading, Text: cell}
	}
	return row, nil
}

func cellText(value json.RawMessage) (cell string, ok bool) {
	switch value[0] {
	case '{':
		return "", false
	case '[':
		var items []string
		err := json.Unmarshal(value, &items)
		return JoinList(items), err == nil
	case '"', 'n':
		err := json.Unmarshal(value, &cell)
		return tidy(cell), err == nil
	}
	return string(value), true
}
