package perf

import (
	"cmp"
	"debug/buildinfo"
	"debug/elf"
	"debug/gosym"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// goProgram names the functions of a Go program from the table that its runtime uses for stack traces.
// Stripping a program removes the symbols that perf reads, but not that table.
type goProgram struct {
	table *gosym.Table
	// code is the segment that holds the instructions, and instructions its contents on amd64.
	code         elf.ProgHeader
	instructions []byte
	mappings     []mapping
	// offsets means that perf prints offsets in the file. Some of its versions print addresses in memory instead.
	offsets bool
}

func runsGo(pid int) bool {
	_, err := buildinfo.ReadFile(fmt.Sprintf("/proc/%d/exe", pid))
	return err == nil
}

// findGoProgram opens a file as the processes see it, which may be in a container. It returns nil unless that is a Go program.
func findGoProgram(path string, pids []int) *goProgram {
	if !strings.HasPrefix(path, "/") {
		return nil
	}
	for _, pid := range pids {
		name := fmt.Sprintf("/proc/%d/root%s", pid, path)
		if strings.HasSuffix(path, " (deleted)") { // a running program may have been built again since it started
			if name = fmt.Sprintf("/proc/%d/exe", pid); !linksTo(name, path) {
				continue
			}
		}
		if file, err := elf.Open(name); err == nil {
			defer file.Close()
			return readGoProgram(file)
		}
	}
	return nil
}

func linksTo(link, path string) bool {
	target, err := os.Readlink(link)
	return err == nil && target == path
}

func readGoProgram(file *elf.File) *goProgram {
	section, text := cmp.Or(file.Section(".gopclntab"), file.Section(".data.rel.ro.gopclntab")), file.Section(".text")
	if section == nil || text == nil {
		return nil
	}
	data, err := section.Data()
	if err != nil {
		return nil
	}
	table, err := gosym.NewTable(nil, gosym.NewLineTable(data, goTextStart(file, section.Addr, text)))
	i := slices.IndexFunc(file.Progs, func(p *elf.Prog) bool {
		return p.Type == elf.PT_LOAD && p.Vaddr <= text.Addr && text.Addr < p.Vaddr+p.Filesz
	})
	if err != nil || i < 0 || len(table.Funcs) == 0 || table.Funcs[0].Entry < text.Addr {
		return nil
	}
	p := &goProgram{table: table, code: file.Progs[i].ProgHeader}
	if file.Machine == elf.EM_X86_64 {
		p.instructions, _ = io.ReadAll(file.Progs[i].Open()) // without them, calledBefore finds nothing
	}
	return p
}

// goTextStart returns the address that the table's entries count from, or zero if it cannot be found. It is not the start of the text
// section in a program that the C linker has linked. The runtime's module data holds it: that structure begins with the table's
// address, and has the start of the text as its 23rd word (see moduledata in runtime/symtab.go).
func goTextStart(file *elf.File, table uint64, text *elf.Section) uint64 {
	const word, textField = 8, 22 * 8
	for _, name := range []string{".go.module", ".noptrdata"} {
		section := file.Section(name)
		if section == nil || file.Class != elf.ELFCLASS64 {
			continue
		}
		data, _ := section.Data()
		for ; len(data) >= textField+word; data = data[word:] {
			if start := file.ByteOrder.Uint64(data[textField:]); file.ByteOrder.Uint64(data) == table && start-text.Addr < text.Size {
				return start
			}
		}
	}
	return 0
}

// observe is called with every address that perf printed for the program, to learn which kind they are.
func (p *goProgram) observe(address uint64, mappings []mapping) {
	p.mappings = mappings
	p.offsets = p.offsets || !slices.ContainsFunc(mappings, func(m mapping) bool { return address-m.start < m.size })
}

// linked returns the address that the linker gave to the place that perf printed.
func (p *goProgram) linked(address uint64) uint64 {
	if i := slices.IndexFunc(p.mappings, func(m mapping) bool { return address-m.start < m.size }); !p.offsets && i >= 0 {
		address += p.mappings[i].offset - p.mappings[i].start
	}
	return address - p.code.Off + p.code.Vaddr
}

// function returns the name of the function at an address, or "". A return address lies just after the call that it belongs to.
func (p *goProgram) function(address uint64, isReturn bool) string {
	if address = p.linked(address); isReturn {
		address--
	}
	if f := p.table.PCToFunc(address); f != nil {
		return f.Name
	}
	return ""
}

// calledBefore returns the function that the instruction before a return address calls directly, or "". A small function such
// as runtime.memmove sets up no frame, so a walk along the frame pointers skips its caller. This finds that caller.
func (p *goProgram) calledBefore(address uint64) string {
	const callOpcode, callSize = 0xe8, 5
	address = p.linked(address)
	end := address - p.code.Vaddr
	if end < callSize || end > uint64(len(p.instructions)) || p.instructions[end-callSize] != callOpcode {
		return ""
	}
	target := address + uint64(int32(binary.LittleEndian.Uint32(p.instructions[end-callSize+1:])))
	if f := p.table.PCToFunc(target); f != nil && f.Entry == target {
		return f.Name
	}
	return ""
}
