package blob

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"
)

const s3Scheme = "s3://"

var (
	// ErrNoCredentials refuses a bucket for which no keys are set. None are looked for elsewhere.
	ErrNoCredentials = errors.New("an s3:// address needs REALMGATE_BACKUP_S3_ACCESS_KEY and REALMGATE_BACKUP_S3_SECRET_KEY")

	errNoFile = errors.New("expected the address of one file, like s3://bucket/prefix/acme.archive")

	bucketPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{1,61}[a-z0-9]$`)
	schemePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]+:/`)
)

// S3 says how to reach a bucket.
type S3 struct {
	Endpoint  string // empty for Amazon's
	Region    string // empty for us-east-1
	AccessKey string
	SecretKey string
	// Stall is how long a connection may stay silent. Zero is half a minute.
	Stall time.Duration
}

// IsS3 reports whether an address names a bucket.
func IsS3(address string) bool {
	return len(address) >= len(s3Scheme) && strings.EqualFold(address[:len(s3Scheme)], s3Scheme)
}

// CheckAddress accepts a folder's path or s3://bucket/prefix. Its errors do not
// quote the address, which may hold a password.
func CheckAddress(address string) error {
	switch {
	case IsS3(address):
		_, _, err := splitS3(address)
		return err
	case address == "", schemePattern.MatchString(address):
		return errors.New("expected a folder's path or s3://bucket/prefix; an S3 server's own URL goes in REALMGATE_BACKUP_S3_ENDPOINT")
	}
	return nil
}

// splitS3 returns the prefix without a slash at either end.
func splitS3(address string) (bucket, prefix string, err error) {
	bucket, prefix, _ = strings.Cut(address[len(s3Scheme):], "/")
	prefix = strings.Trim(prefix, "/")
	odd := func(part string) bool { return part == "" || part == "." || part == ".." }
	switch {
	case !bucketPattern.MatchString(bucket):
		return "", "", errors.New("expected s3://bucket/prefix with a bucket's name in lower case; " +
			"the server and the keys go in the REALMGATE_BACKUP_S3_ settings")
	case prefix != "" && slices.ContainsFunc(strings.Split(prefix, "/"), odd):
		return "", "", errors.New("the prefix of an s3:// address can't have an empty part, . or .. in it")
	}
	return bucket, prefix, nil
}
