//go:build !unix

package main

import (
	"errors"
	"os"
	"time"
)

var errNoUsage = errors.New("this row needs getrusage: run it on Linux or macOS")

func peakMemory(*os.ProcessState) byteCount { panic(failure{errNoUsage}) }

func cpuTime() time.Duration { panic(failure{errNoUsage}) }
