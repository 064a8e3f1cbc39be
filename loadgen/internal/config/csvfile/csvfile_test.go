package csvfile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type columns = map[string][]string

func write(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "fleet.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func expect(t *testing.T, name, path string, want columns) {
	t.Helper()
	if table, err := Read(path); err != nil {
		t.Errorf("%s: %v", name, err)
	} else if !reflect.DeepEqual(table.Columns, want) {
		t.Errorf("%s: got %q, want %q", name, table.Columns, want)
	}
}

func TestEveryWayOfSavingGivesTheSameTable(t *testing.T) {
	t.Parallel()
	const head, body = "client-id,password,site\n", "d1,007,Köln Süd\nd2,p€ w,\n"
	const clean = head + body
	want := columns{"client-id": {"d1", "d2"}, "password": {"007", "p€ w"}, "site": {"Köln Süd", ""}}
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	for name, text := range map[string]string{
		"clean":                    clean,
		"semicolons":               with(",", ";"),
		"tabs":                     with(",", "\t"),
		"bars":                     with(",", "|"),
		"sep line":                 "sep=:\r\n" + with(",", ":"),
		"CR LF":                    with("\n", "\r\n"),
		"CR":                       with("\n", "\r"),
		"no last line end":         strings.TrimSpace(clean),
		"Ctrl-Z":                   clean + "\x1a",
		"byte-order mark":          "\ufeff" + with("client-id", `"client-id"`),
		"UTF-16LE":                 encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), with(",", "\t", "\n", "\r\n")),
		"UTF-16BE":                 encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"unmarked UTF-16LE":        encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"unmarked UTF-16BE":        encode(t, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"UTF-32":                   encode(t, utf32.UTF32(utf32.BigEndian, utf32.UseBOM), clean),
		"Windows-1252":             encode(t, charmap.Windows1252, clean),
		"separate accents":         with("ö", "o\u0308"),
		"header in words":          "\"Client\nID\", PASSWORD\u00a0,Site\n" + body,
		"header as a comment":      "# " + clean,
		"header and its comment":   "# " + head + clean,
		"empty rows":               "\n,,\n" + with("\n", "\n \n,,\n\"\",,,,\n"),
		"empty columns":            with("\n", ",,\n"),
		"empty columns in rows":    head + strings.ReplaceAll(body, "\n", ",\n"),
		"empty columns in header":  "client-id,password,site,,\n" + body,
		"empty column in between":  with("client-id,", "client-id,,", "d1,", "d1,,", "d2,", "d2,,"),
		"row numbers":              with("client-id", ",client-id", "d1", "0,d1", "d2", "1,d2"),
		"row numbers under #":      with("client-id", "#,client-id", "d1", "1,d1", "d2", "2,d2"),
		"all in quotes":            `"client-id";"password";"site"` + "\n" + `"d1";"007";"Köln Süd"` + "\n" + `"d2"; "p€ w" ;""`,
		"spaces around separators": with(",", " , "),
		"spaces around an id":      with("d1", "\u00a0d1 "),
		"titles":                   "Fleet, north\nUsername;admin\n;;\n" + with(",", ";"),
		"groups of columns":        "Login,,Place\n" + clean,
		"comments":                 "# by Ann, Bob, Eve, Joe\n" + with("d2", "# spare, untested\nd2"),
		"dashes":                   head + "---,---,---\n" + body,
		"code fence":               "```csv\n" + clean + "```\n",
		"Markdown":                 "| client-id | password | site |\n|---|---|---|\n| d1 | 007 | Köln Süd |\n| d2 | p€ w | |\n",
		"text formula":             with("007", `="007"`),
	} {
		expect(t, name, write(t, text), want)
	}
}

func TestValues(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]columns{
		"client-id\na\n\nb c\n\"d,e\"\n":                 {"client-id": {"a", "b c", "d,e"}},
		"Fleet\nclient-id\na\n":                          {"client-id": {"a"}},
		"client-id\n10.100.200.101\n0012\n1.5\n":         {"client-id": {"10.100.200.101", "0012", "1.5"}},
		"device\nd1\nd2\n":                               {"device": {"d1", "d2"}},
		"Fleet;\ndevice;t1\nd1;1,5\nd2;2,5\n":            {"device": {"d1", "d2"}, "t1": {"1,5", "2,5"}},
		"username;password\na;x,y,z\nb;password\n":       {"username": {"a", "b"}, "password": {"x,y,z", "password"}},
		"username,password\na,\" x \"\nb,5\"'\\\nc,#\n":  {"username": {"a", "b", "c"}, "password": {" x ", `5"'\`, "#"}},
		"username,password\n\"e\u0301\",\"e\u0301\"\n":   {"username": {"e\u0301"}, "password": {"e\u0301"}},
		"username,site\n\"\",a\n,b\n\"#c\",#N/A\n":       {"username": {"", "", "#c"}, "site": {"a", "b", "#N/A"}},
		"username,load (%)\ntotal,1.5E+03\n\"1.0\",=1\n": {"username": {"total", "1.0"}, "load-(%)": {"1.5E+03", "=1"}},
		"client-id,note\r\na,\"x\r\n\"\"y\"\", z\"\r\n":  {"client-id": {"a"}, "note": {"x\n\"y\", z"}},
	} {
		expect(t, fmt.Sprintf("%q", text), write(t, text), want)
	}
}

func TestLinesAreThoseOfTheFile(t *testing.T) {
	t.Parallel()
	table, err := Read(write(t, "sep=,\r\nFleet\r\nclient-id,note\r\na,\"x\r\ny\"\r\n\r\nb,\r# spare\nc,z"))
	if want := []int32{4, 7, 9}; err != nil || !slices.Equal(table.Lines, want) {
		t.Errorf("got %v and %v, want the lines %v", table, err, want)
	}
}

func TestRefusalsNameTheLineAndQuoteNothing(t *testing.T) {
	t.Parallel()
	const head = "client-id,password,sesame\n"
	const top = head + "d1,sesame,x\n"
	for _, c := range []struct{ text, want string }{
		{"", ": the file is empty"},
		{head, ":1: no rows follow"},
		{"d1,sesame\nd2,sesame2\n", ":1: the file seems to have no header"},
		{"d1,password\nd2,sesame\n", ":1: the file seems to have no header"},
		{"17,sesame\nann,x\n", ":1: the file seems to have no header"},
		{"ann,sesame\nbob,password\neve,x\n", ":1: this row has too many cells for a title"},
		{"client-id,Password*\nd1,sesame\n", `:1: the name of column 2 has other characters around "password"`},
		{"username,PWD\na,sesame\n", ":1: column 2 seems to hold passwords"},
		{"Client ID,client_id\na,b\n", ":1: column 2 (client-id) has the same name as column 1"},
		{"client-id,sesame,Sesame\na,b,c\n", ":1: column 3 has the same name as column 2"},
		{"client-id,,password\na,sesame,c\n", ":2: column 2 has a value, but no name"},
		{",client-id\nsesame,a\n", ":2: column 1 has a value, but no name"},
		{top + "d2,sesame\n", ":3: the row has only 2 of the header's 3 cells"},
		{top + "d2;sesame;x\n", ":3: the row has only 1 of"},
		{"client-id,password,site,\nd1,a,b,\nd2,sesame,\n", ":3: the row has only 3 of the header's 4 cells"},
		{top + "d2,open,sesame,x\n", ":3: the row has 4 cells"},
		{top + "d2,open,sesame,\n", ":3: the row has 4 cells"},
		{head + "d1,open,sesame,\nd2,a,b\n", ":2: the row has 4 cells"},
		{"client-id\nd1;sesame\n", ":2: the row has a separator"},
		{top + "d2,\"sesame,x\nd3,a,b\n", ":3: column 2 opens a quote that is never closed"},
		{top + "d2,\"open\"sesame,x\n", ":3: column 2 opens a quote that is not closed at the end"},
		{"client-id,\"password\nd1,sesame\n", ":1: column 2 opens a quote that is never closed"},
		{top + "d2,\"sesame,x\nd3,a\",b\n", ":3: column 2 (password) has a line break"},
		{top + "d2, sesame,x\n", ":3: column 2 (password) begins or ends with a space"},
		{top + "d2,  ,x\n", ":3: column 2 (password) begins or ends with a space"},
		{"client-id, password\nd1, sesame \n", ":2: column 2 (password) begins or ends with a space"},
		{top + "1.23E+14,sesame,x\n", ":3: column 1 (client-id) holds a number that a spreadsheet has rounded"},
		{"site;imei\nsesame;3,56938E+14\n", ":2: column 2 holds a number that a spreadsheet has rounded"},
		{top + "1002.0,sesame,x\n", ":3: column 1 (client-id) holds a number with a decimal point"},
		{top + "\"1,002\",sesame,x\n", ":3: column 1 (client-id) holds a number with"},
		{"username\n1\u00a0002\n", ":2: column 1 (username) holds a number with"},
		{"username\n１２\n", ":2: column 1 (username) holds a number with"},
		{top + "d2,#NAME?,x\n", ":3: column 2 (password) holds a spreadsheet's error"},
		{top + "d2,sesame\u0301,x\n", ":3: column 2 (password) has an accent as a character of its own"},
		{top + "#REF!,sesame,x\n", ":3: column 1 (client-id) holds a spreadsheet's error"},
		{top + "#d2,sesame,x\n", ":3: the row begins with #"},
		{top + "\ufeffpassword,Client-ID,sesame\na,b,c\n", ":3: the row repeats the header"},
		{top + "Subtotal,,1\nd2,a,b\n", ":3: the row looks like a total"},
		{top + "Total:,1,1\n", ":3: the last row looks like a total"},
		{top + "\nMade by sesame,,\n", ":4: the last row looks like a total or a note"},
		{"client-id\nsesame\n(1 row)\n", ":3: the last row looks like a total"},
		{top + ",,17\n", ":3: the row has nothing in column 1 (client-id)"},
		{"device,weight\n,kg\nsesame,1\n", ":2: the row has nothing in column 1,"},
		{"PK\x03\x04sesame", ": this is a workbook (.xlsx"},
		{"\xd0\xcf\x11\xe0sesame", ": this is an Excel workbook"},
		{"\x1f\x8b\x08sesame", ": this is a compressed file"},
		{top + "d2,sesame\x00,x\n", ":3: the line has a control character"},
		{top + "d2,sesame\ufffd,x\n", ":3: a character has been lost"},
		{top + "d2,é,x\nd3,sesam\xe9,x\n", ":4: this line is not UTF-8"},
		{encode(t, charmap.Windows1251, top+"d2,пароль,x\n"), ":3: the file seems to be neither"},
		{encode(t, japanese.ShiftJIS, top+"d2,あいう,x\n"), ":3: the file seems to be neither"},
		{top + "d2,x," + strings.Repeat("x", maxCellBytes+1), ":3: column 3 is over the limit of 65535 bytes"},
		{top + "d2,x,\"" + strings.Repeat("x", maxCellBytes+1) + `"`, ":3: column 3 is over the limit of 65535 bytes"},
		{"client-id" + strings.Repeat(",sesame", maxColumns), ":1: the header is over the limit of 256 columns"},
		{top + strings.Repeat(",", maxRowCells), ":3: the row is over the limit"},
		{top + strings.Repeat("\n", maxLines-1), ": the file is over the limit of 20000000 lines"},
	} {
		path := write(t, c.text)
		if _, err := Read(path); err == nil || !strings.HasPrefix(err.Error(), path+c.want) || strings.Contains(strings.ToLower(err.Error()), "sesam") {
			t.Errorf("%.80q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestFilesThatAreNotRead(t *testing.T) {
	t.Parallel()
	large := write(t, "client-id\n")
	if err := os.Truncate(large, maxBytes+1); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{large: "over the limit of 512 MiB", t.TempDir(): "this is a folder"} {
		if _, err := Read(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if _, err := Read(large + ".missing"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v for a missing file", err)
	}
}

func TestAPipe(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no /dev/fd")
	}
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	const rows = 300_000 // more than one chunk
	go func() {
		defer w.Close()
		_, _ = w.WriteString("username;password\n" + strings.Repeat("ann;b\n", rows)) // a failure shows as missing rows
	}()
	table, err := Read(fmt.Sprintf("/dev/fd/%d", r.Fd()))
	if err != nil || !slices.Equal(table.Columns["username"], slices.Repeat([]string{"ann"}, rows)) {
		t.Error("the rows did not all arrive:", err)
	}
}

func TestWhatEncodingCSVWritesIsReadBack(t *testing.T) {
	t.Parallel()
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune(`ab0,;|"'\#=é€😀 `+"\t")
	word := func() string {
		runes := make([]rune, random.IntN(6))
		for i := range runes {
			runes[i] = alphabet[random.IntN(len(alphabet))]
		}
		return strings.TrimRight(string(runes), " \t") // encoding/csv quotes a cell for a space at its start only
	}
	for range 200 {
		var text bytes.Buffer
		w := csv.NewWriter(&text)
		w.Comma, w.UseCRLF = rune(separators[random.IntN(len(separators))]), random.IntN(2) == 0
		rows, want := [][]string{{"client-id", "password", "note"}}, columns{}
		for i := range 5 {
			rows = append(rows, []string{fmt.Sprint("d", i), word(), word() + "\n" + word()})
			for c, name := range rows[0] {
				want[name] = append(want[name], rows[i+1][c])
			}
		}
		if err := w.WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		expect(t, text.String(), write(t, text.String()), want)
	}
}

// BenchmarkAMillionRows has encoding/csv beside Read, for the ratio.
func BenchmarkAMillionRows(b *testing.B) {
	const rows = 1_000_000
	text := []byte("client-id,username,password,site\r\n")
	for i := range rows {
		text = fmt.Appendf(text, "device-%07d,user-%07[1]d,%016x,\"Köln, %d\"\r\n", i, i*2654435761, i%100)
	}
	path := write(b, string(text))
	b.Run("Read", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if table, err := Read(path); err != nil || len(table.Lines) != rows {
				b.Fatal("not all rows were read:", err)
			}
		}
	})
	b.Run("encoding-csv", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if all, err := csv.NewReader(bytes.NewReader(text)).ReadAll(); err != nil || len(all) != rows+1 {
				b.Fatal("not all rows were read:", err)
			}
		}
	})
}
