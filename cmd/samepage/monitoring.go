package main

import (
	"errors"
	"slices"

	"github.com/samepage-go/samepage/internal/app/monitor"
)

// monitorFlags say where a command that stays up reports to.
type monitorFlags struct {
	Listen       string   `placeholder:"HOST:PORT" help:"Serve the live page, /metrics and /healthz here."`
	AllowHost    []string `placeholder:"NAME" help:"Also answer requests for this host name, such as a service's. May be repeated."`
	Alertmanager []string `placeholder:"URL" sep:"none" help:"Post and resolve alerts at this Alertmanager. Repeat it for each one of a cluster."`
	PasswordFile string   `name:"alertmanager-password-file" placeholder:"FILE" help:"Read the password of the user in --alertmanager from this file."`
}

// wanted reports whether any of the flags was given.
func (f *monitorFlags) wanted() bool {
	return f.Listen != "" || len(f.AllowHost) > 0 || len(f.alertmanagers()) > 0 || f.PasswordFile != ""
}

// alertmanagers leaves out empty URLs, which a script gives for an unset variable.
func (f *monitorFlags) alertmanagers() []string {
	return slices.DeleteFunc(slices.Clone(f.Alertmanager), func(url string) bool { return url == "" })
}

// startMonitor begins to serve and to post; with no flag given, the monitor does
// neither. Its Close has nothing to report that it has not already warned of.
func (f *monitorFlags) startMonitor(con *console) (*monitor.Monitor, error) {
	if len(f.AllowHost) > 0 && f.Listen == "" {
		return nil, errors.New("--allow-host needs --listen")
	}
	m, err := monitor.Start(monitor.Config{Listen: f.Listen, AllowedHosts: f.AllowHost, Alertmanagers: f.alertmanagers(), PasswordFile: f.PasswordFile,
		Version: version(), Warn: func(line string) { con.warnf("%s", line) }})
	if err == nil && m.Addr() != "" {
		con.warnf("the live page is at http://%s/", m.Addr())
	}
	return m, err
}
