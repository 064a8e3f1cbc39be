package target

import (
	"context"
	"fmt"
	"net"
	"path/filepath"
	"strconv"

	"mqlab/record"
)

func (p *program) launch(context.Context) (d record.Broker, _ []*node, err error) {
	vars := templateVars{login: newLogin(p.Options)}
	if p.throwawayFolder != "" {
		vars.certificates = p.throwawayFolder + string(filepath.Separator)
	}
	// All are found at once, since a port may stay bound for a moment in a child that another goroutine is starting.
	ports, err := freePorts(p.Setup.Port, 0, 0, 0)
	if err != nil {
		return d, nil, err
	}
	vars.port, vars.sparePort, vars.internalPorts = ports[0], ports[1], [2]int(ports[2:])
	n, err := p.startNode(vars, p.config.Text)
	if err != nil {
		return d, nil, err
	}
	return record.Broker{Kind: record.Process, Version: p.version, Config: p.config.Text, Path: "loopback", Cores: p.Cores}, []*node{n}, nil
}

// freePorts returns a different port for each one wanted, where zero means any. A given port must be free. Otherwise
// the load would go to whatever listens there, and the readings would come from a broker without clients.
func freePorts(wanted ...int) (ports []int, err error) {
	for _, port := range wanted {
		l, err := net.Listen("tcp", net.JoinHostPort(loopback, strconv.Itoa(port)))
		if err != nil {
			return nil, fmt.Errorf("--port: the broker could not listen: %w", err)
		}
		defer l.Close()
		ports = append(ports, l.Addr().(*net.TCPAddr).Port)
	}
	return ports, nil
}
