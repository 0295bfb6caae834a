package admission

// Columns and Table show the tests what the code goes by.
var (
	Columns = columns[:]
	Table   = table
)
