package templates

import (
	"strings"
	"testing"
)

func TestOnlyATableFoldsItsBadges(t *testing.T) {
	page := consolePage(`{{table "Roles"}}<tr><td>{{badges .Data}}</td></tr>{{endtable}}<div id="all">{{badges .Data}}</div>`)
	doc := document(t, withPages(t, map[string]string{"test": page}), "test", Frame{}, strings.Split("abcdefghij", ""))
	expect(t, doc, map[string]int{"td .badge": 10, "td details .badge": 4, "td summary:contains('+4')": 1, "#all .badge": 10, "#all details": 0})
}
