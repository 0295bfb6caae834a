package settings

import (
	"bytes"
	"encoding/base64"
	"errors"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestABrokenLogoIsRefused(t *testing.T) {
	picture := image.NewGray(image.Rect(0, 0, 64, 64))
	for i := range picture.Pix {
		picture.Pix[i] = byte(i * i)
	}
	var asPNG, asJPEG, asGIF bytes.Buffer
	require.NoError(t, errors.Join(png.Encode(&asPNG, picture), jpeg.Encode(&asJPEG, picture, nil), gif.Encode(&asGIF, picture, nil)))
	for kind, whole := range map[string][]byte{
		"image/png": asPNG.Bytes(), "image/jpeg": asJPEG.Bytes(), "image/gif": asGIF.Bytes(),
		"image/webp": []byte("RIFF\x1a\x00\x00\x00WEBPVP8L\x0d\x00\x00\x00\x2f\x00\x00\x00\x10\x07\x10\x11\x11\x88\x88\xfe\x07\x00"),
		svgType:      []byte(`<svg xmlns="http://www.w3.org/2000/svg" id="&own;"><g><circle r="1"/><circle r="2"/><circle r="3"/></g></svg>`),
	} {
		stored, err := decodeLogo(base64.StdEncoding.EncodeToString(whole))
		require.NoError(t, err, kind)
		require.Equal(t, kind, stored.Type)
		_, err = decodeLogo(base64.StdEncoding.EncodeToString(whole[:len(whole)*3/4]))
		require.ErrorContains(t, err, "damaged or cut short", kind)
	}
	_, err := decodeLogo(base64.StdEncoding.EncodeToString([]byte("\x89PNG\r\n\x1a\nand then anything")))
	require.ErrorContains(t, err, "damaged")
}
