package sheet

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
)

// jsonForm is how a JSON document holds its rows.
type jsonForm int

const (
	// notJSON includes JSON Lines, in which a bad row does not end the reading.
	notJSON jsonForm = iota
	array
	// envelope is an object with the array under a key, as APIs answer. More may follow, one for each page.
	envelope
	// sequence is objects that span lines, one after another.
	sequence
)

var errTooLong = errors.New("a JSON value is too long")

func formOfJSON(start []byte, shape Shape) jsonForm {
	decoder := json.NewDecoder(bytes.NewReader(start))
	switch first, _ := decoder.Token(); first {
	case json.Delim('['):
		if second, _ := decoder.Token(); second == json.Delim('{') || second == json.Delim(']') {
			return array
		}
	case json.Delim('{'):
		if found, _ := findRows(decoder, shape); found {
			return envelope
		}
		var object json.RawMessage
		_ = json.NewDecoder(bytes.NewReader(start)).Decode(&object)
		if line, _, _ := bytes.Cut(start, []byte("\n")); len(object) > len(line) || string(bytes.TrimSpace(line)) == "{" {
			return sequence
		}
	}
	return notJSON
}

// findRows reads an object's members up to the start of its array of rows. An object
// in which a known heading comes first is a row itself.
func findRows(decoder *json.Decoder, shape Shape) (found bool, err error) {
	for decoder.More() {
		token, err := decoder.Token()
		key, _ := token.(string)
		if err != nil || shape.Knows(key) {
			return false, err
		}
		if slices.Contains([]string{"users", "value", "items", "results"}, Key(key)) {
			token, err = decoder.Token()
			return token == json.Delim('['), err
		}
		if err := decoder.Decode(new(json.RawMessage)); err != nil {
			return false, err
		}
	}
	return false, nil
}

// jsonItems streams the rows of a JSON document. Each is numbered by its place among them.
type jsonItems struct {
	decoder *json.Decoder
	input   *rationed
	form    jsonForm
	shape   Shape
	row     int
	item    json.RawMessage
}

// rationed keeps the decoder, which holds a whole value in memory, from reading far past a row's limit.
type rationed struct {
	from io.Reader
	left int
}

func (r *rationed) Read(p []byte) (int, error) {
	if r.left <= 0 {
		return 0, errTooLong
	}
	n, err := r.from.Read(p[:min(len(p), r.left)])
	r.left -= n
	return n, err
}

func openJSON(input io.Reader, form jsonForm, shape Shape) (*jsonItems, error) {
	j := &jsonItems{input: &rationed{from: input, left: maxRowBytes}, form: form, shape: shape}
	j.decoder = json.NewDecoder(j.input)
	return j, j.explain(j.enter())
}

// enter reads up to the first row of a document, or returns io.EOF if none follows.
func (j *jsonItems) enter() error {
	if j.form == sequence {
		return nil
	}
	token, err := j.decoder.Token()
	found := j.form == array && token == json.Delim('[')
	if j.form == envelope && token == json.Delim('{') {
		found, err = findRows(j.decoder, j.shape)
		err = cutShort(err)
	}
	if err == nil && !found {
		return problem.Invalid("File.Format", "After row %d, the file goes on with something that is no list of rows.", j.row)
	}
	return err
}

// leave reads from the end of the rows to the end of their document.
func (j *jsonItems) leave() error {
	_, err := j.decoder.Token()
	for depth := 1; j.form == envelope && depth > 0 && err == nil; {
		var token json.Token
		switch token, err = j.decoder.Token(); token {
		case json.Delim('{'):
			depth++
		case json.Delim('}'):
			depth--
		}
	}
	return cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (j *jsonItems) skip() error {
	for j.input.left = maxRowBytes; j.form != sequence && !j.decoder.More(); j.input.left = maxRowBytes {
		if err := j.leave(); err != nil {
			return j.explain(err)
		}
		if err := j.enter(); err != nil {
			return j.explain(err)
		}
	}
	err := j.decoder.Decode(&j.item)
	if j.form != sequence {
		err = cutShort(err)
	}
	if err == nil {
		j.row++
	}
	return j.explain(err)
}

func (j *jsonItems) next() (Row, error) {
	switch err := j.skip(); {
	case err != nil:
		return Row{}, err
	case new(textfile.JSONNesting).Scan(j.item) != nil:
		return Row{}, errTooDeep(j.row)
	case j.item[0] != '{':
		return Row{}, &RowError{Row: j.row, Detail: "This item is not a JSON object."}
	}
	return Row{Number: j.row, Cells: members("", j.item)}, nil
}

func (j *jsonItems) explain(err error) error {
	syntax, malformed := errors.AsType[*json.SyntaxError](err)
	_, outOfRange := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case errors.Is(err, errTooLong):
		return errRowTooLong(j.row + 1)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return problem.Invalid("File.Format", "The file ends in the middle of its JSON, after row %d. Export it again.", j.row)
	case malformed:
		return problem.Invalid("File.Format", "The JSON is not valid at row %d: %s.", j.row+1, syntax.Error())
	case outOfRange:
		return problem.Invalid("File.Format", "After row %d, the JSON has a number that is too large.", j.row)
	}
	return err
}
