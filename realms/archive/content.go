package archive

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash"
	"io"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
)

// The content is one gzip stream of values: the manifest, and then for each
// table its rows, each led by a mark, and a closing mark. A value is its length
// plus one and its bytes; the length 0 is NULL.
const (
	markEnd byte = iota
	markRow

	maxValue = 256 << 20
)

// manifest is what the registry knew of the realm, and the shape of what follows.
type manifest struct {
	ID            string
	Slug          string
	DisplayName   string
	Description   string
	Domains       []string
	PrimaryDomain string
	Active        bool
	CreatedAt     time.Time
	Key           seal.Key
	SchemaVersion int64
	Tables        []tables.Table

	Metadata          map[string]string `json:",omitempty"`
	Blueprint, Quotas string            `json:",omitempty"`
}

type writer struct {
	out    *bufio.Writer
	gzip   *gzip.Writer
	chunks *chunkWriter
	// content sums up all that is written, before it is compressed.
	content hash.Hash
}

func newWriter(out io.Writer, h header, key seal.Key, m manifest) (*writer, error) {
	head, headErr := json.Marshal(h)
	body, bodyErr := json.Marshal(m)
	frames, err := newFrameWriter(out)
	if err := cmp.Or(headErr, bodyErr, err); err != nil {
		return nil, err
	}
	w := &writer{chunks: &chunkWriter{chunks{key: key, header: sha256.Sum256(head)}, frames}, content: sha256.New()}
	if w.gzip, err = gzip.NewWriterLevel(w.chunks, gzip.BestSpeed); err != nil {
		return nil, err
	}
	w.out = bufio.NewWriter(io.MultiWriter(w.gzip, w.content))
	if err := frames.write(head); err != nil {
		return nil, err
	}
	w.value(body)
	return w, nil
}

// value leaves errors to the next mark, since the buffer remembers them.
func (w *writer) value(value []byte) {
	size := uint64(len(value)) + 1
	if value == nil {
		size = 0
	}
	_, _ = w.out.Write(binary.AppendUvarint(w.out.AvailableBuffer(), size))
	_, _ = w.out.Write(value)
}

func (w *writer) table(rows tables.Rows) (count int64, err error) {
	for row, err := range rows {
		if err := cmp.Or(err, w.out.WriteByte(markRow)); err != nil {
			return 0, err
		}
		for _, value := range row {
			w.value(value)
		}
		count++
	}
	return count, w.out.WriteByte(markEnd)
}

func (w *writer) close() error {
	if err := cmp.Or(w.out.Flush(), w.gzip.Close()); err != nil {
		return err
	}
	return w.chunks.close()
}

type reader struct {
	header   header
	manifest manifest
	in       *bufio.Reader
}

func newReader(in io.Reader, unlock func(*header) (seal.Key, error)) (*reader, error) {
	frames, err := newFrameReader(in)
	if err != nil {
		return nil, err
	}
	r := &reader{}
	head, err := frames.next()
	if err != nil || json.Unmarshal(head, &r.header) != nil {
		return nil, errDamaged("its header is unreadable")
	}
	key, err := unlock(&r.header)
	if err != nil {
		return nil, err
	}
	content, err := gzip.NewReader(&chunkReader{chunks: chunks{key: key, header: sha256.Sum256(head)}, frames: frames})
	if err != nil {
		return nil, explain(err)
	}
	r.in = bufio.NewReader(content)
	body, err := r.value()
	if err == nil {
		err = json.Unmarshal(body, &r.manifest)
	}
	return r, explain(err)
}

func (r *reader) value() ([]byte, error) {
	size, err := binary.ReadUvarint(r.in)
	if err != nil || size == 0 {
		return nil, err
	}
	if size > maxValue {
		return nil, errDamaged("a value has an impossible length")
	}
	value := make([]byte, size-1)
	_, err = io.ReadFull(r.in, value)
	return value, err
}

// rows streams the next table.
func (r *reader) rows(t tables.Table) tables.Rows {
	return func(yield func(tables.Row, error) bool) {
		for {
			mark, err := r.in.ReadByte()
			if err == nil && mark == markEnd {
				return
			}
			row := make(tables.Row, len(t.Columns))
			for i := 0; i < len(row) && err == nil; i++ {
				row[i], err = r.value()
			}
			if !yield(row, explain(err)) || err != nil {
				return
			}
		}
	}
}

// finish makes sure that the content ends where its last table does.
func (r *reader) finish() error {
	switch _, err := r.in.ReadByte(); {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return explain(err)
	}
	return errDamaged("it holds more than its tables")
}

func explain(err error) error {
	if _, known := errors.AsType[*problem.Error](err); known || err == nil {
		return err
	}
	return errDamaged("its content can't be read (" + err.Error() + ")")
}
