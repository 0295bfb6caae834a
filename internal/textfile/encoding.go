package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"

	"realmgate/internal/problem"
)

const (
	sniffBytes = 512
	// Western words never have this many accented letters in a row.
	foreignRun = 4
	saveAsUTF8 = "Save the file as UTF-8."
)

// Text is a File whose encoding is known.
type Text struct {
	*File
	// Guessed is set when the file names no encoding, is not UTF-8, and is read as Windows-1252.
	Guessed bool

	encoding encoding.Encoding
}

// Decode finds the file's encoding. It fails where a guess could garble names.
func (f *File) Decode() (*Text, error) {
	if f.Size > MaxBytes {
		return nil, ErrTooLarge
	}
	head, err := io.ReadAll(io.LimitReader(f.Raw(), sniffBytes))
	if err != nil {
		return nil, err
	}
	if kind := binaryKind(head); kind != "" {
		return nil, problem.Invalid("File.NotText", "The file is %s, not text. Export it as a text file, such as CSV.", kind)
	}
	t := &Text{File: f, encoding: wideEncoding(head)}
	if t.encoding != nil {
		return t, checkWide(t.Reader())
	}
	found, err := survey(bufio.NewReader(f.Raw()))
	switch {
	case err != nil:
		return nil, err
	case found.nul > 0:
		return nil, problem.Invalid("File.NotText", "Line %d holds a NUL character, so this is not a text file.", found.nul)
	case found.invalid == 0:
		t.encoding = unicode.UTF8BOM
	case found.multibyte == found.invalid:
		return nil, problem.Invalid("File.Encoding", "Line %d is damaged, or is neither UTF-8 nor Windows-1252. %s", found.invalid, saveAsUTF8)
	case found.multibyte > 0:
		return nil, problem.Invalid("File.Encoding", "The file mixes encodings: line %d is UTF-8 and line %d is not. %s", found.multibyte, found.invalid, saveAsUTF8)
	case found.foreign > 0:
		return nil, problem.Invalid("File.Encoding", "The encoding of line %d is neither UTF-8 nor Windows-1252, and the file doesn't name it. %s", found.foreign, saveAsUTF8)
	default:
		t.encoding, t.Guessed = charmap.Windows1252, true
	}
	return t, nil
}

// Reader returns the text from its start.
func (t *Text) Reader() io.Reader { return t.decoding(t.Raw()) }

// Tracked is Reader, and tells progress how many of the file's bytes are read.
func (t *Text) Tracked(progress func(read int64)) io.Reader {
	return t.decoding(&tracker{from: t.Raw(), progress: progress})
}

func (t *Text) decoding(raw io.Reader) io.Reader {
	return &lineEnds{from: bufio.NewReader(transform.NewReader(raw, t.encoding.NewDecoder()))}
}

// LineAt returns the number of the line that holds an offset of Reader.
func (t *Text) LineAt(offset int64) int {
	line, r, chunk := 1, io.LimitReader(t.Reader(), offset), make([]byte, 32<<10)
	for {
		n, err := r.Read(chunk)
		if line += bytes.Count(chunk[:n], []byte{'\n'}); err != nil {
			return line
		}
	}
}

func binaryKind(head []byte) string {
	switch s := string(head); {
	case strings.HasPrefix(s, "PK\x03\x04"):
		return "a workbook or a ZIP archive"
	case strings.HasPrefix(s, "\xD0\xCF\x11\xE0"):
		return "an Excel workbook"
	case strings.HasPrefix(s, "\x1F\x8B"):
		return "a gzip archive"
	}
	return ""
}

// wideEncoding recognises UTF-16 and UTF-32 by the byte-order mark, and UTF-16
// also by the zero half of its Latin letters.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch s, many := string(head), len(head)/8; {
	case strings.HasPrefix(s, "\xFF\xFE\x00\x00"), strings.HasPrefix(s, "\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM)
	case strings.HasPrefix(s, "\xFF\xFE"), strings.HasPrefix(s, "\xFE\xFF"), zeros[1] > many+4*zeros[0]:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case zeros[0] > many+4*zeros[1]:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

func checkWide(decoded io.Reader) error {
	for r, line := bufio.NewReader(decoded), 1; ; {
		switch c, _, err := r.ReadRune(); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case c == '\n':
			line++
		case c == 0, c == utf8.RuneError:
			return problem.Invalid("File.Encoding", "The file starts as UTF-16 or UTF-32, but line %d is damaged or in another encoding. %s", line, saveAsUTF8)
		}
	}
}

// evidence holds the first line on which each sign of an encoding was seen.
type evidence struct{ nul, invalid, multibyte, foreign int }

func survey(r *bufio.Reader) (found evidence, err error) {
	line, run, previous := 1, 0, rune(0)
	for {
		c, size, err := r.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return found, nil
		case err != nil:
			return found, err
		case c == 0:
			found.nul = line
			return found, nil
		case c == '\r', c == '\n' && previous != '\r':
			line, run = line+1, 0
		case c < utf8.RuneSelf:
			run = 0
		case size > 1:
			// Windows-1252 pairs such as ß’ are by chance UTF-8 for rare scripts.
			if found.multibyte == 0 && (c < 0x180 || size > 2) {
				found.multibyte = line
			}
			run += size
		default:
			_ = r.UnreadRune()
			b, _ := r.ReadByte()
			if run++; found.invalid == 0 {
				found.invalid = line
			}
			if found.foreign == 0 && (run >= foreignRun || notWestern(b, previous)) {
				found.foreign = line
			}
		}
		previous = c
	}
}

// notWestern spots the accented letters of the DOS and Mac code pages, which in
// Windows-1252 are unassigned, or signs and capitals that no small letter precedes.
func notWestern(b byte, previous rune) bool {
	return strings.IndexByte("\x81\x8D\x8F\x90\x9D", b) >= 0 ||
		(previous >= 'a' && previous <= 'z' && strings.IndexByte("\x82\x83\x84\x86\x87\x88\x89\x8A\x8C\x8E\x9F", b) >= 0)
}

// lineEnds turns "\r", "\r\n" and "\r\r\n" into "\n", and drops the mark that
// DOS puts at the end of a file.
type lineEnds struct{ from *bufio.Reader }

func (l *lineEnds) Read(p []byte) (int, error) {
	for n := range p {
		b, err := l.from.ReadByte()
		if err == nil && b == 0x1A {
			_, err = l.from.Peek(1)
		}
		if err != nil {
			return n, err
		}
		if b == '\r' {
			if next, _ := l.from.Peek(2); string(next) == "\r\n" {
				_, _ = l.from.Discard(2)
			} else if len(next) > 0 && next[0] == '\n' {
				_, _ = l.from.Discard(1)
			}
			b = '\n'
		}
		p[n] = b
	}
	return len(p), nil
}

type tracker struct {
	from     io.Reader
	read     int64
	progress func(int64)
}

func (t *tracker) Read(p []byte) (int, error) {
	n, err := t.from.Read(p)
	t.read += int64(n)
	t.progress(t.read)
	return n, err
}
