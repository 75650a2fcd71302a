package browsertest

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"
)

// patience bounds each answer from the browser.
const patience = 2 * time.Minute

// browser speaks the DevTools protocol over Chromium's --remote-debugging-pipe:
// JSON in on descriptor 3 and out on 4, each message ended by a zero byte. A
// library for this would enter the module graph of every app that uses samepage.
type browser struct {
	requests, replies *os.File
	reader            *bufio.Reader
	lastID            int
}

// params are a method's parameters.
type params map[string]any

// answer holds the results of all the methods that a Tab calls.
type answer struct {
	TargetID, SessionID, ErrorText string
	Result                         struct{ Value, Description string }
	ExceptionDetails               *struct{}
	Data                           []byte
}

func start(t testing.TB) *browser {
	t.Helper()
	cmd := exec.Command(find(t), "--headless", "--remote-debugging-pipe", "--user-data-dir="+t.TempDir(),
		"--no-first-run", "--hide-scrollbars", "--disable-gpu", "--disable-dev-shm-usage", "--disable-extensions", "--disable-quic",
		"--disable-background-networking", "--disable-background-timer-throttling", "--disable-component-update", "--disable-sync")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // Chromium will not start as root otherwise
	}
	theirInput, requests, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer theirInput.Close()
	replies, theirOutput, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer theirOutput.Close()
	cmd.ExtraFiles = []*os.File{theirInput, theirOutput}
	cmd.Stderr, cmd.WaitDelay = io.Discard, 10*time.Second // so that Wait also waits for the browser's children
	if err := cmd.Start(); err != nil {
		t.Fatalf("cannot start the browser: %v", err)
	}
	t.Cleanup(func() {
		_ = requests.Close() // which tells the browser to quit
		defer time.AfterFunc(30*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
		_ = replies.Close()
	})
	return &browser{requests: requests, replies: replies, reader: bufio.NewReader(replies)}
}

func find(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("SAMEPAGE_CHROMIUM"); path != "" {
		return path
	}
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Fatal("there is no chromium on PATH; install it, or set SAMEPAGE_CHROMIUM")
	return ""
}

// call sends one request and waits for its reply, passing over any events.
func (b *browser) call(session, method string, p params) (answer, error) {
	b.lastID++
	request := params{"id": b.lastID, "method": method, "params": p}
	if session != "" {
		request["sessionId"] = session
	}
	message, err := json.Marshal(request)
	if err != nil {
		return answer{}, err
	}
	if _, err := b.requests.Write(append(message, 0)); err != nil {
		return answer{}, err
	}
	if err := b.replies.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return answer{}, err
	}
	for {
		message, err := b.reader.ReadBytes(0)
		if err != nil {
			return answer{}, fmt.Errorf("no reply from the browser: %w", err)
		}
		var reply struct {
			ID     int
			Result answer
			Error  *struct{ Message string }
		}
		if err := json.Unmarshal(message[:len(message)-1], &reply); err != nil {
			return answer{}, err
		}
		switch {
		case reply.ID != b.lastID:
		case reply.Error != nil:
			return answer{}, errors.New(reply.Error.Message)
		default:
			return reply.Result, nil
		}
	}
}
