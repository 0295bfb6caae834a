package text

import (
	"fmt"
	"strings"
)

// MostNamed is how many names Some gives.
const MostNamed = 5

// Some lists the first names of a total, as "kim, sam and 3 more".
func Some(names []string, total int64) string {
	names = names[:min(len(names), MostNamed)]
	if more := total - int64(len(names)); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), more)
	}
	return strings.Join(names, ", ")
}
