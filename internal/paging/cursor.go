package paging

import "encoding/base64"

// CursorAt returns the cursor of the page that follows a key, for a list that ends a page early.
func CursorAt(key string) string { return base64.RawURLEncoding.EncodeToString([]byte(key)) }
