package textfile

import "realmgate/internal/problem"

// ErrTooDeep refuses nesting past MaxDepth.
var ErrTooDeep = problem.Invalid("File.TooDeep", "The input is nested more than %d levels deep.", MaxDepth)

// JSONNesting follows the depth of JSON text that arrives in pieces.
type JSONNesting struct {
	depth             int
	inString, escaped bool
}

// Scan reads the next piece, and returns ErrTooDeep once it goes too deep.
func (j *JSONNesting) Scan(piece []byte) error {
	for _, b := range piece {
		switch {
		case j.escaped:
			j.escaped = false
		case j.inString:
			j.escaped, j.inString = b == '\\', b != '"'
		case b == '"':
			j.inString = true
		case b == '}', b == ']':
			j.depth--
		case b == '{', b == '[':
			if j.depth++; j.depth > MaxDepth {
				return ErrTooDeep
			}
		}
	}
	return nil
}
