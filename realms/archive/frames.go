package archive

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
)

// Magic starts every archive. The format's version and a line break follow it.
const Magic = "realmgate-archive "

const (
	preamble  = Magic + "1\n"
	chunkSize = 256 << 10
	maxFrame  = 2 * chunkSize
)

var errNotArchive = problem.Invalid("Archive.Unknown", "This file is not a realm archive. Make one with: realmgate realm backup")

func errDamaged(why string) error {
	return problem.Invalid("Archive.Damaged", "The archive is damaged: %s. Nothing was changed.", why)
}

// frameWriter writes the outer layer: the preamble, frames that each start with
// their length, an empty frame, and the SHA-256 of all that.
type frameWriter struct {
	out io.Writer
	sum hash.Hash
}

func newFrameWriter(out io.Writer) (*frameWriter, error) {
	sum := sha256.New()
	w := &frameWriter{out: io.MultiWriter(out, sum), sum: sum}
	_, err := io.WriteString(w.out, preamble)
	return w, err
}

func (w *frameWriter) write(frame []byte) error {
	_, err := w.out.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...)) //nolint:gosec // at most maxFrame
	return err
}

func (w *frameWriter) close() error {
	err := w.write(nil)
	if err == nil {
		_, err = w.out.Write(w.sum.Sum(nil))
	}
	return err
}

type frameReader struct {
	in  io.Reader
	sum hash.Hash
}

func newFrameReader(in io.Reader) (*frameReader, error) {
	sum := sha256.New()
	r := &frameReader{in: io.TeeReader(in, sum), sum: sum}
	start := make([]byte, len(preamble))
	_, err := io.ReadFull(r.in, start)
	switch {
	case err != nil && !cutShort(err):
		return nil, err
	case !bytes.HasPrefix(start, []byte(Magic)):
		return nil, errNotArchive
	case string(start) != preamble:
		return nil, problem.Invalid("Archive.TooNew", "The archive is damaged, or in a format of a later release. If so, upgrade realmgate.")
	}
	return r, nil
}

// next returns io.EOF after the last frame, and only if the checksum holds.
func (r *frameReader) next() ([]byte, error) {
	head, err := r.take(4)
	if err != nil {
		return nil, err
	}
	switch size := binary.BigEndian.Uint32(head); {
	case size > maxFrame:
		return nil, errDamaged("a block has an impossible length")
	case size > 0:
		return r.take(size)
	}
	want := r.sum.Sum(nil)
	got, err := r.take(sha256.Size)
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(got, want) {
		return nil, errDamaged("its checksum does not match")
	}
	if extra, _ := io.ReadFull(r.in, head[:1]); extra > 0 {
		return nil, errDamaged("something follows its end")
	}
	return nil, io.EOF
}

func (r *frameReader) take(size uint32) ([]byte, error) {
	data := make([]byte, size)
	_, err := io.ReadFull(r.in, data)
	if cutShort(err) {
		return nil, errDamaged("it ends early")
	}
	return data, err
}

func cutShort(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// checkSum reads a whole archive. It needs no key.
func checkSum(in io.Reader) error {
	frames, err := newFrameReader(in)
	for err == nil {
		_, err = frames.next()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// chunks is the encrypted layer. Each chunk is sealed for its place after one
// header, so none can be changed, moved or taken from another archive.
type chunks struct {
	key    seal.Key
	header [sha256.Size]byte
	count  int
	buffer []byte
}

func (c *chunks) nextPurpose() string {
	c.count++
	return fmt.Sprintf("archive:%x:%d", c.header, c.count)
}

type chunkWriter struct {
	chunks
	frames *frameWriter
}

func (w *chunkWriter) Write(data []byte) (int, error) {
	for w.buffer = append(w.buffer, data...); len(w.buffer) > chunkSize; w.buffer = w.buffer[chunkSize:] {
		if err := w.frames.write(w.key.Seal(w.nextPurpose(), w.buffer[:chunkSize])); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (w *chunkWriter) close() error {
	if err := w.frames.write(w.key.Seal(w.nextPurpose(), w.buffer)); err != nil {
		return err
	}
	return w.frames.close()
}

type chunkReader struct {
	chunks
	frames *frameReader
	err    error
}

func (r *chunkReader) Read(into []byte) (int, error) {
	for len(r.buffer) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		var sealed []byte
		if sealed, r.err = r.frames.next(); r.err != nil {
			continue
		}
		if r.buffer, r.err = r.key.Open(r.nextPurpose(), sealed); r.err != nil {
			r.err = errDamaged("it was altered after it was made")
		}
	}
	n := copy(into, r.buffer)
	r.buffer = r.buffer[n:]
	return n, nil
}
