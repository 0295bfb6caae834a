// Package blob keeps files in a folder or in an S3 bucket, behind one interface.
package blob
