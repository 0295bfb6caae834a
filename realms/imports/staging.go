package imports

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/secret"
	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/tenancy"
)

const (
	// UploadTable is for tenancy.Store.Expire.
	UploadTable    = "upload_chunks"
	uploadLifetime = time.Hour
	chunkBytes     = 1 << 20
)

var errUploadGone = problem.Invalid("Import.UploadGone", "This preview is no longer valid. Choose the file again.")

// uploadChunk keeps a previewed file in the database, so that any node can take
// the confirmation. It is sealed because it may hold secrets.
type uploadChunk struct {
	UploadID  string
	FileIndex int
	Position  int
	FileName  string
	UserID    string
	Sealed    []byte
	ExpiresAt time.Time
}

func (c uploadChunk) purpose() string {
	return fmt.Sprintf("upload:%s:%d:%d", c.UploadID, c.FileIndex, c.Position)
}

// stage keeps files for the caller, in place of any that they previewed before.
func stage(ctx context.Context, files []*textfile.File) (id string, err error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return "", err
	}
	id, content := secret.New(), make([]byte, chunkBytes)
	return id, tenancy.Tx(ctx, func(ctx context.Context) error {
		err := discard(ctx)
		for i, f := range files {
			chunk := uploadChunk{UploadID: id, FileIndex: i, FileName: f.Name, UserID: rbac.From(ctx).UserID, ExpiresAt: tenancy.Now(ctx).Add(uploadLifetime)}
			for raw, left := f.Raw(), f.Size; err == nil && left > 0; left -= chunkBytes {
				plain := content[:min(left, chunkBytes)]
				if _, err = io.ReadFull(raw, plain); err == nil {
					chunk.Sealed = key.Seal(chunk.purpose(), plain)
					err = tenancy.DB(ctx).Create(&chunk).Error
				}
				chunk.Position++
			}
		}
		return err
	})
}

// discard drops what the caller has staged.
func discard(ctx context.Context) error {
	return tenancy.DB(ctx).Where("user_id = ?", rbac.From(ctx).UserID).Delete(&uploadChunk{}).Error
}

// unstage returns the files that the caller staged under an ID.
func unstage(ctx context.Context, id string) (in Input, err error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return in, err
	}
	var chunks []uploadChunk
	err = tenancy.DB(ctx).Select("upload_id", "file_index", "position", "file_name").Order("file_index, position").
		Where("upload_id = ? AND user_id = ? AND expires_at > ?", id, rbac.From(ctx).UserID, tenancy.Now(ctx)).Find(&chunks).Error
	if err == nil && len(chunks) == 0 {
		err = errUploadGone
	}
	for reader := (&chunkReader{ctx: ctx, key: key, left: chunks}); err == nil && len(reader.left) > 0; {
		var f *textfile.File
		reader.fileIndex = reader.left[0].FileIndex
		if f, err = textfile.Spool(reader.left[0].FileName, reader); err == nil {
			in.Files = append(in.Files, f)
		}
	}
	if err != nil {
		in.Close()
		return Input{}, err
	}
	return in, nil
}

// chunkReader reads the chunks of one file, one in memory at a time.
type chunkReader struct {
	ctx       context.Context
	key       seal.Key
	left      []uploadChunk
	fileIndex int
	current   bytes.Reader
}

func (r *chunkReader) Read(p []byte) (int, error) {
	if n, err := r.current.Read(p); !errors.Is(err, io.EOF) || len(r.left) == 0 || r.left[0].FileIndex != r.fileIndex {
		return n, err
	}
	var chunk uploadChunk
	next := r.left[0]
	found := tenancy.DB(r.ctx).Where("upload_id = ? AND file_index = ? AND position = ?", next.UploadID, next.FileIndex, next.Position).Find(&chunk)
	if found.Error != nil {
		return 0, found.Error
	}
	if found.RowsAffected == 0 {
		return 0, errUploadGone
	}
	plain, err := r.key.Open(chunk.purpose(), chunk.Sealed)
	r.left = r.left[1:]
	r.current.Reset(plain)
	return 0, err
}
