package servertest

import (
	"bytes"
	"fmt"
	"mime/multipart"
	"net/url"

	"github.com/stretchr/testify/require"
)

// Upload posts files, under the field name Files, and other fields as multipart/form-data.
func (c *Client) Upload(path string, fields url.Values, files ...string) *Response {
	c.t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	for name := range fields {
		require.NoError(c.t, form.WriteField(name, fields.Get(name)))
	}
	for i, content := range files {
		part, err := form.CreateFormFile("Files", fmt.Sprintf("file-%d", i+1))
		require.NoError(c.t, err)
		_, _ = part.Write([]byte(content))
	}
	require.NoError(c.t, form.Close())
	answer := c.WithHeader("Content-Type", form.FormDataContentType()).Post(path, body.Bytes())
	answer.client = c
	return answer
}
