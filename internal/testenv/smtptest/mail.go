package smtptest

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"mime/quotedprintable"
	"net/mail"
	"net/textproto"
	"regexp"
	"strings"
)

var linkPattern = regexp.MustCompile(`https?://[^\s<>"]+`)

// Mail is a decoded message. Lines of Text and HTML end in \n.
type Mail struct {
	// From and To are bare addresses. From a server, To is the envelope's.
	From, To string
	FromName string
	Subject  string
	Text     string
	HTML     string
	Raw      string
}

// Link returns the first http or https URL of the text part, if any.
func (m Mail) Link() string { return linkPattern.FindString(m.Text) }

// Parse decodes a message, such as the content of an .eml file.
func Parse(raw []byte) (Mail, error) {
	message, err := mail.ReadMessage(bytes.NewReader(raw))
	if err != nil {
		return Mail{}, err
	}
	from, fromErr := mail.ParseAddress(message.Header.Get("From"))
	to, toErr := message.Header.AddressList("To")
	subject, subjectErr := new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
	if err := errors.Join(fromErr, toErr, subjectErr); err != nil {
		return Mail{}, fmt.Errorf("header: %w", err)
	}
	m := Mail{From: from.Address, FromName: from.Name, Subject: subject, Raw: string(raw)}
	if len(to) > 0 {
		m.To = to[0].Address
	}
	err = m.readPart(textproto.MIMEHeader(message.Header), message.Body)
	return m, err
}

func (m *Mail) readPart(header textproto.MIMEHeader, body io.Reader) error {
	mediaType, params, _ := mime.ParseMediaType(header.Get("Content-Type"))
	if strings.HasPrefix(mediaType, "multipart/") {
		return m.readParts(multipart.NewReader(body, params["boundary"]))
	}
	switch strings.ToLower(header.Get("Content-Transfer-Encoding")) {
	case "quoted-printable":
		body = quotedprintable.NewReader(body)
	case "base64":
		body = base64.NewDecoder(base64.StdEncoding, body)
	}
	content, err := io.ReadAll(body)
	switch text := strings.ReplaceAll(string(content), "\r\n", "\n"); mediaType {
	case "text/plain", "":
		m.Text = text
	case "text/html":
		m.HTML = text
	}
	return err
}

func (m *Mail) readParts(parts *multipart.Reader) error {
	for {
		part, err := parts.NextRawPart()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = m.readPart(part.Header, part)
		}
		if err != nil {
			return err
		}
	}
}
