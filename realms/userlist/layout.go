package userlist

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
	"realmgate/realms/imports"
)

const (
	columnField = "Column"
	// maxColumns bounds what is remembered of JSON in which every row has other keys.
	maxColumns    = 500
	exampleLength = 60
)

// column is a heading of the file, and what is made of it.
type column struct {
	heading string
	meaning
	chosen  bool
	example string
	// used is set once a row's value was taken from it, and beatenBy when another's was taken instead.
	used     bool
	beatenBy string
	// doubted is set once it has been reported as a state that can't be read.
	doubted bool
}

// layout gives the columns of one file their meanings. JSON can bring a new one in any row.
type layout struct {
	system  system
	settled bool
	// choices are the caller's, by folded heading.
	choices   map[string]string
	columns   []*column
	byHeading map[string]*column
}

// newLayout takes choices of the form HEADING=MEANING.
func newLayout(choices []string) (*layout, error) {
	l := &layout{choices: map[string]string{}, byHeading: map[string]*column{}}
	var names []string
	for _, f := range fields() {
		names = append(names, f.name)
	}
	for _, choice := range text.CleanList(choices) {
		at := strings.LastIndexByte(choice, '=')
		i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, strings.TrimSpace(choice[at+1:])) })
		if at < 1 || i < 0 {
			return nil, problem.Invalid("Request.Invalid", "%q is not of the form HEADING=MEANING, with one of these meanings: %s.",
				text.Clip(choice, 80), strings.Join(names, ", ")).On(columnField)
		}
		l.choices[text.Fold(text.Clean(choice[:at]))] = names[i]
	}
	return l, nil
}

func (l *layout) shape() sheet.Shape {
	return sheet.Shape{Headless: firebaseHeadings, Knows: func(heading string) bool {
		_, known := meaningOf(heading)
		return known || l.choices[text.Fold(heading)] != ""
	}}
}

// settle recognises the system by the header, or by the first row of JSON.
func (l *layout) settle(headings []string) {
	l.system, l.settled = systemOf(headings), true
	for _, heading := range headings {
		if heading != "" {
			l.column(heading)
		}
	}
}

func (l *layout) column(heading string) *column {
	if c := l.byHeading[heading]; c != nil {
		return c
	}
	c := &column{heading: heading, meaning: meaning{name: colIgnored}}
	if m, known := meaningOf(heading); known && !slices.Contains(l.system.ignores, sheet.Key(heading)) {
		c.meaning = m
	}
	if choice := l.choices[text.Fold(heading)]; choice != "" {
		if c.chosen, c.name, c.rank = true, choice, 0; choice == colAttribute {
			c.attribute = cmp.Or(c.attribute, heading)
		} else {
			c.attribute = ""
		}
	}
	if len(l.columns) < maxColumns {
		l.columns, l.byHeading[heading] = append(l.columns, c), c
	}
	return c
}

// claim is a cell that has a meaning.
type claim struct {
	*column
	sheet.Cell
}

// read sorts a row's cells by what they mean. It returns a *sheet.RowError for a cell that can't mean that.
func (l *layout) read(row sheet.Row) (line, error) {
	row.Cells = unfold(row.Cells)
	if !l.settled {
		headings := make([]string, len(row.Cells))
		for i, cell := range row.Cells {
			headings[i] = cell.Heading
		}
		l.settle(headings)
	}
	read := line{Number: row.Number, Cells: map[string]sheet.Cell{}, foreign: l.system.name != ""}
	if l.system.skips != nil {
		if read.skipped = l.system.skips(row); read.skipped != "" {
			return read, nil
		}
	}
	claims, unclaimed, err := l.claims(row)
	if err != nil {
		return read, err
	}
	for _, c := range claims {
		switch c.used = true; {
		case isState(c.name):
			read.states = append(read.states, c)
		case c.name == colAttribute:
			read.attributes = append(read.attributes, c)
		default:
			read.Cells[c.name] = c.Cell
		}
	}
	if l.system.name == firebase && read.Cells[colEmail].Text+read.Cells[colUserName].Text == "" {
		read.skipped = "The account has no email address: it is anonymous, or signs in by phone."
	}
	if len(read.states) == 0 {
		return read, doubtState(row.Number, unclaimed)
	}
	return read, nil
}

// claims returns the cells that are read, and those that nobody has given a meaning.
func (l *layout) claims(row sheet.Row) (claims, unclaimed []claim, err error) {
	for _, cell := range row.Cells {
		if l.system.decode != nil {
			cell.Text = l.system.decode(cell.Text)
		}
		c := claim{l.column(cell.Heading), cell}
		if c.example == "" && !maySecret(c.column) {
			c.example = text.Clip(cell.Text, exampleLength)
		}
		rival := slices.IndexFunc(claims, func(other claim) bool { return other.name == c.name && other.attribute == c.attribute })
		switch {
		case len(claims) > maxColumns:
			return nil, nil, &sheet.RowError{Row: row.Number, Detail: "The row has more attributes than a user can have."}
		case c.name == colIgnored:
			unclaimed = append(unclaimed, c)
		case isPlaceholder(cell.Text) && !isState(c.name):
		case c.name == colAttributes:
			members, ok := cell.Members()
			if !ok && (cell.Text != "" || cell.Nested) {
				return nil, nil, &sheet.RowError{Row: row.Number, Heading: c.heading, Detail: "The value must be a JSON object."}
			}
			c.used = true
			claims = withMembers(claims, c, members)
		case cell.Nested && c.name != colAttribute:
			const detail = "The value must be text, true or false, or a list of texts."
			return nil, nil, &sheet.RowError{Row: row.Number, Heading: c.heading, Detail: detail}
		case rival < 0, isState(c.name) && c.name != colExpires:
			claims = append(claims, c)
		case c.rank == claims[rival].rank:
			return nil, nil, problem.Invalid("File.Ambiguous", "The columns %q and %q both mean %s. Remove one, or give it another meaning.",
				claims[rival].heading, c.heading, c.name)
		case c.rank < claims[rival].rank:
			claims[rival].beatenBy, claims[rival] = c.heading, c
		default:
			c.beatenBy = claims[rival].heading
		}
	}
	return claims, unclaimed, nil
}

// withMembers adds an attribute for each member of an object. What the system's admins
// keep about a user outranks what the user could set.
func withMembers(claims []claim, object claim, members []sheet.Cell) []claim {
	for _, member := range members {
		name := strings.TrimPrefix(member.Heading, object.heading+".")
		c := claim{&column{heading: member.Heading, meaning: meaning{colAttribute, name, object.rank}}, member}
		switch rival := slices.IndexFunc(claims, func(other claim) bool { return other.attribute == name }); {
		case len(claims) > maxColumns: // more than a user can have, which the users service says
		case rival < 0:
			claims = append(claims, c)
		case c.rank < claims[rival].rank:
			claims[rival] = c
		}
	}
	return claims
}

// unfold puts the fields of a nested profile in its place.
func unfold(cells []sheet.Cell) []sheet.Cell {
	unfolded := make([]sheet.Cell, 0, len(cells))
	for _, cell := range cells {
		if cell.Nested && isProfile(cell.Heading) {
			if members, ok := cell.Members(); ok {
				unfolded = append(unfolded, members...)
				continue
			}
		}
		unfolded = append(unfolded, cell)
	}
	return unfolded
}

func maySecret(c *column) bool {
	return c.name == colHash || hasPart(text.Fold(c.heading), "pass pwd hash salt secret token key kennwort")
}

func hasPart(heading, parts string) bool {
	return slices.ContainsFunc(strings.Fields(parts), func(part string) bool { return strings.Contains(heading, part) })
}

// checkLogin refuses columns of which none says whom a row is about.
func (l *layout) checkLogin() error {
	if slices.ContainsFunc(l.columns, func(c *column) bool { return c.name == colUserName || c.name == colEmail }) {
		return nil
	}
	return errNoHeader
}

// checkChoices refuses a choice for a column that the file does not have.
func (l *layout) checkChoices() error {
	for heading := range l.choices {
		if !slices.ContainsFunc(l.columns, func(c *column) bool { return text.Fold(c.heading) == heading }) {
			return problem.Invalid("Request.Invalid", "The file has no column %q.", text.Clip(heading, 80)).On(columnField)
		}
	}
	return nil
}

func (l *layout) describe() *imports.Layout {
	described := &imports.Layout{System: l.system.name, Columns: []imports.Column{}, Meanings: offeredMeanings()}
	for _, c := range l.columns {
		shown := imports.Column{Heading: c.heading, Meaning: c.name, Attribute: c.attribute, Example: c.example, Chosen: c.chosen}
		if c.beatenBy != "" && !c.used {
			shown.Meaning, shown.Attribute, shown.Chosen = colIgnored, "", false
		}
		described.Columns = append(described.Columns, shown)
	}
	return described
}

// note names each column that was left out, unless the caller chose that.
func (l *layout) note(report *imports.Report) {
	const advice = "To import it, give it a meaning in the preview, or with the column option."
	for _, c := range l.columns {
		switch {
		case c.beatenBy != "" && !c.used:
			detail := fmt.Sprintf("The column %s was read as %s instead.", c.beatenBy, cmp.Or(c.attribute, c.name))
			report.Note(imports.LeftOut, "column", c.heading, detail, advice)
		case c.name != colIgnored || c.chosen:
		case strings.Contains(sheet.Key(c.heading), "password") && slices.Contains(l.system.ignores, sheet.Key(c.heading)):
			report.Note(imports.LeftOut, "column", c.heading, "Passwords from "+l.system.name+" can't be imported.", "Invite the users instead.")
		default:
			report.Note(imports.LeftOut, "column", c.heading, "No field has this name.", advice)
		}
	}
}
