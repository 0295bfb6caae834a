package settings

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// Seconds is a lifetime as the API gives it.
type Seconds int

const (
	minute Seconds = 60
	hour           = 60 * minute
	day            = 24 * hour
)

type unit struct {
	name string
	size Seconds
}

var (
	units        = []unit{{"day", day}, {"hour", hour}, {"minute", minute}, {"second", 1}}
	wordsPattern = regexp.MustCompile(`^(\d{1,9})\s*([a-z]+?)s?$`)
)

// Duration converts the lifetime.
func (s Seconds) Duration() time.Duration { return time.Duration(s) * time.Second }

// Words writes the lifetime in the largest unit that divides it: "90 minutes".
func (s Seconds) Words() string {
	for _, u := range units {
		if s == u.size {
			return "1 " + u.name
		}
		if s%u.size == 0 {
			return strconv.Itoa(int(s/u.size)) + " " + u.name + "s"
		}
	}
	return ""
}

// ParseSeconds reads what Words writes, and short forms such as 15m or 2 hrs.
func ParseSeconds(field, typed string) (Seconds, error) {
	if match := wordsPattern.FindStringSubmatch(strings.ToLower(text.Clean(typed))); match != nil {
		n, _ := strconv.Atoi(match[1])
		for _, u := range units {
			if strings.HasPrefix(u.name, strings.Replace(match[2], "hr", "h", 1)) {
				return Seconds(n) * u.size, nil
			}
		}
	}
	return 0, problem.Invalid("Request.Invalid", "%q is not a length of time. Write it like 15 minutes, 12 hours or 30 days.", text.Clip(typed, 40)).On(field)
}
