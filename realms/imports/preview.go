package imports

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/http"

	"realmgate/internal/problem"
	"realmgate/rbac/routes"
)

var (
	errNotAsPreviewed = problem.New(http.StatusPreconditionFailed, "Request.OutOfDate",
		"This would no longer do what the preview with that ETag showed, so nothing was done. Preview it again.")
	errPreviewedAgain = problem.Conflict("Import.PreviewOutOfDate",
		"The realm changed after your preview, so nothing was done. This is the preview as it is now. Read it, then confirm again.")
)

// digest is the sum of the hashes of a report's changes. It guards against mishaps, not forgers.
type digest [2]uint64

func (d *digest) add(change Change) {
	encoded, _ := json.Marshal(change) // its raw values come from json.Marshal
	sum := sha256.Sum256(encoded)
	d[0] += binary.BigEndian.Uint64(sum[:8])
	d[1] += binary.BigEndian.Uint64(sum[8:])
}

func (d digest) etag() string { return fmt.Sprintf(`"%016x%016x"`, d[0], d[1]) }

// requirePreviewed refuses changes that are not those of the preview which was confirmed.
func (in *Input) requirePreviewed(report *Report) error {
	if in.previewed != "" && !routes.Matches(in.previewed, report.digest.etag()) {
		return errNotAsPreviewed
	}
	return nil
}
