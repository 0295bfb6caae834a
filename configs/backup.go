package configs

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"realmgate/internal/blob"
)

// Backup says where and how often the nodes back up every realm.
type Backup struct {
	URL   string // a folder or s3://bucket/prefix; empty when there is no schedule
	Every time.Duration
	Keep  int
	// S3 also serves the commands that are given an s3:// address.
	S3 blob.S3
}

var backupKeys = []key{
	{name: "BACKUP_URL", parse: func(s *Settings, v string) error {
		s.Backup.URL = v
		return blob.CheckAddress(v)
	}},
	{name: "BACKUP_EVERY", parse: func(s *Settings, v string) (err error) {
		if s.Backup.Every, err = time.ParseDuration(v); err != nil || s.Backup.Every < time.Second || s.Backup.Every > 366*24*time.Hour {
			return fmt.Errorf("%q is not a duration from 1s to 8784h, such as 24h; a week is 168h", v)
		}
		return nil
	}},
	{name: "BACKUP_KEEP", parse: func(s *Settings, v string) (err error) {
		s.Backup.Keep, err = number(v, 1, 10000)
		return err
	}},
	{name: "BACKUP_S3_ENDPOINT", parse: func(s *Settings, v string) error {
		s.Backup.S3.Endpoint = strings.TrimRight(v, "/")
		u, err := url.Parse(v)
		if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || u.User != nil ||
			strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
			return errors.New("expected a URL like https://s3.example.com, without a user, a bucket or a query")
		}
		return nil
	}},
	{name: "BACKUP_S3_REGION", parse: func(s *Settings, v string) error {
		if s.Backup.S3.Region = v; strings.Trim(strings.ToLower(v), "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return fmt.Errorf("%q is not a region like eu-central-1", v)
		}
		return nil
	}},
	{name: "BACKUP_S3_ACCESS_KEY", secret: true, parse: func(s *Settings, v string) error {
		s.Backup.S3.AccessKey = v
		return nil
	}},
	{name: "BACKUP_S3_SECRET_KEY", secret: true, parse: func(s *Settings, v string) error {
		s.Backup.S3.SecretKey = v
		return nil
	}},
}

func (b Backup) check() error {
	if (b.S3.AccessKey == "") != (b.S3.SecretKey == "") {
		return errors.New("REALMGATE_BACKUP_S3_ACCESS_KEY and REALMGATE_BACKUP_S3_SECRET_KEY go together")
	}
	if blob.IsS3(b.URL) && b.S3.AccessKey == "" {
		return fmt.Errorf("REALMGATE_BACKUP_URL: %w", blob.ErrNoCredentials)
	}
	return nil
}
