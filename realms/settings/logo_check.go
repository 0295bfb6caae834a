package settings

import (
	"bytes"
	"encoding/binary"
	"encoding/xml"
	"image"
	_ "image/gif" // each registers its decoder
	_ "image/jpeg"
	_ "image/png"
)

// maxDecodedPixels bounds the memory that a small file can claim. Of a larger image only the header is checked.
const maxDecodedPixels = 4 << 20

// isWhole reports whether an image of a known type can be read to its end.
func isWhole(kind string, content []byte) bool {
	switch kind {
	case svgType:
		return isClosedXML(content)
	case "image/webp":
		return isWholeRIFF(content)
	}
	config, _, err := image.DecodeConfig(bytes.NewReader(content))
	if err != nil || config.Width <= 0 || config.Height <= 0 {
		return false
	}
	// A GIF of only a header and a trailer is the usual blank placeholder.
	const blankGIF = 14
	if int64(config.Width)*int64(config.Height) > maxDecodedPixels || (len(content) == blankGIF && content[blankGIF-1] == ';') {
		return true
	}
	_, _, err = image.Decode(bytes.NewReader(content))
	return err == nil
}

// isClosedXML allows unknown entities, which drawing programs declare in the doctype.
func isClosedXML(content []byte) bool {
	decoder := xml.NewDecoder(bytes.NewReader(content))
	decoder.Strict = false
	var open []xml.Name
	for {
		token, err := decoder.RawToken()
		if err != nil {
			return false
		}
		switch token := token.(type) {
		case xml.StartElement:
			open = append(open, token.Name)
		case xml.EndElement:
			if len(open) == 0 || open[len(open)-1] != token.Name {
				return false
			}
			if open = open[:len(open)-1]; len(open) == 0 {
				return true
			}
		}
	}
}

// isWholeRIFF walks the chunks of a WebP file. The standard library can't decode what is in them.
func isWholeRIFF(content []byte) bool {
	const fileHeader, chunkHeader = 12, 8
	end := int64(binary.LittleEndian.Uint32(content[4:])) + chunkHeader
	if end > int64(len(content)) {
		return false
	}
	at := int64(fileHeader)
	for at+chunkHeader <= end {
		size := int64(binary.LittleEndian.Uint32(content[at+4:]))
		if at += chunkHeader + size; at > end {
			return false
		}
		at += size % 2
	}
	return at >= end && at > fileHeader+chunkHeader
}
