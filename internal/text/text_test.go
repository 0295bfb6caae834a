package text_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/internal/text"
)

func TestFold(t *testing.T) {
	for a, b := range map[string]string{"Sam@Example.com ": "sam@example.com", "A\u0308": "ä", "ｓａｍ": "sam"} {
		assert.Equal(t, b, text.Fold(a))
	}
	assert.NotEqual(t, text.Fold("säm"), text.Fold("sam"))
}

func TestCleanListAndClip(t *testing.T) {
	assert.Equal(t, []string{"b", "ä"}, text.CleanList([]string{" b", "", "a\u0308", "b ", "ä"}))
	assert.Equal(t, []string{}, text.CleanList(nil))
	assert.Equal(t, "ä\uFFFD\uFFFD", text.Clip("ä\x00\xffb", 3))
}

func TestRequiredLine(t *testing.T) {
	for value, want := range map[string]string{" ": "required", "a\nb": "line breaks", "a\u202eb": "control", "\xff": "control", "abcd": "at most 3"} {
		assert.ErrorContains(t, text.RequiredLine("Name", "Name", &value, 3), want)
	}
	value := " ääa\u0308 "
	assert.NoError(t, text.RequiredLine("Name", "Name", &value, 3))
	assert.Equal(t, "äää", value)
}

func TestEmail(t *testing.T) {
	for value, valid := range map[string]bool{
		" sam+ops@example.com": true, "säm@bücher.example": true,
		"sam": false, "Sam <sam@example.com>": false, "sam@example.com, kim@example.com": false, "sam@example.com\r\nBcc: x": false,
	} {
		assert.Equal(t, valid, text.Email("Email", &value) == nil, value)
	}
}
