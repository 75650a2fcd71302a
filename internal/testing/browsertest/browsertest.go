// Package browsertest shows a page in a headless Chromium, for integration tests.
// Every method of a Tab fails the test if the browser refuses it.
package browsertest

import (
	"encoding/json"
	"testing"
	"time"
)

// Tab is the one tab of a new browser with an empty profile.
type Tab struct {
	t       testing.TB
	browser *browser
	session string
}

// New starts a browser, which ends with the test. It runs $SAMEPAGE_CHROMIUM, or
// else Chromium or Chrome from PATH, and fails the test if there is none.
func New(t testing.TB) *Tab {
	t.Helper()
	tab := &Tab{t: t, browser: start(t)}
	target := tab.call("Target.createTarget", params{"url": "about:blank"}).TargetID
	tab.session = tab.call("Target.attachToTarget", params{"targetId": target, "flatten": true}).SessionID
	tab.Resize(1200, 900)
	return tab
}

// Open loads a page.
func (tab *Tab) Open(url string) {
	tab.t.Helper()
	tab.load("Page.navigate", params{"url": url})
}

// Reload loads the page again.
func (tab *Tab) Reload() {
	tab.t.Helper()
	tab.load("Page.reload", params{})
}

// load marks the old page, and waits for a whole page without that mark.
func (tab *Tab) load(method string, p params) {
	tab.t.Helper()
	tab.Eval("window.outgoing = true")
	if reason := tab.call(method, p).ErrorText; reason != "" {
		tab.t.Fatalf("%s %v: %s", method, p, reason)
	}
	loaded := params{"expression": `String(!window.outgoing && document.readyState === "complete")`}
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		// A question that arrives between two pages is refused, and asked again.
		if answer, err := tab.browser.call(tab.session, "Runtime.evaluate", loaded); err == nil && answer.Result.Value == "true" {
			return
		}
	}
	tab.t.Fatalf("%s %v: the page did not finish loading", method, p)
}

// Eval returns the value of a JavaScript expression, as text.
func (tab *Tab) Eval(expression string) string {
	tab.t.Helper()
	answer := tab.call("Runtime.evaluate", params{"expression": "String(" + expression + ")"})
	if answer.ExceptionDetails != nil {
		tab.t.Fatalf("%s: %s", expression, answer.Result.Description)
	}
	return answer.Result.Value
}

// Text returns what the first element that matches a selector shows, or "".
func (tab *Tab) Text(selector string) string {
	tab.t.Helper()
	return tab.Eval(element(selector) + `?.innerText ?? ""`)
}

// Type types text into an element.
func (tab *Tab) Type(selector, text string) {
	tab.t.Helper()
	tab.Eval(element(selector) + ".focus()")
	for _, key := range text {
		tab.call("Input.dispatchKeyEvent", params{"type": "keyDown", "key": string(key), "text": string(key)})
		tab.call("Input.dispatchKeyEvent", params{"type": "keyUp", "key": string(key)})
	}
}

// Click presses the mouse on the middle of an element.
func (tab *Tab) Click(selector string) {
	tab.t.Helper()
	tab.Eval(element(selector) + `.scrollIntoView({block: "center", inline: "center"})`)
	var box struct{ X, Y, Width, Height float64 }
	if err := json.Unmarshal([]byte(tab.Eval("JSON.stringify("+element(selector)+".getBoundingClientRect())")), &box); err != nil {
		tab.t.Fatal(err)
	}
	for _, event := range []string{"mousePressed", "mouseReleased"} {
		tab.call("Input.dispatchMouseEvent", params{"type": event, "x": box.X + box.Width/2, "y": box.Y + box.Height/2, "button": "left", "clickCount": 1})
	}
}

// Resize sets the size of the window's contents, in pixels.
func (tab *Tab) Resize(width, height int) {
	tab.t.Helper()
	tab.call("Emulation.setDeviceMetricsOverride", params{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

// Prefer sets the reader's colour scheme: "light" or "dark".
func (tab *Tab) Prefer(scheme string) {
	tab.t.Helper()
	tab.call("Emulation.setEmulatedMedia", params{"features": []params{{"name": "prefers-color-scheme", "value": scheme}}})
}

// Picture returns a PNG of the page, from its top down to the end of the first
// element that matches a selector, such as "body".
func (tab *Tab) Picture(selector string) []byte {
	tab.t.Helper()
	clip := tab.Eval("JSON.stringify({x: 0, y: 0, scale: 1, width: innerWidth, height: Math.ceil(scrollY + " + element(selector) + ".getBoundingClientRect().bottom) + 14})")
	return tab.call("Page.captureScreenshot", params{"clip": json.RawMessage(clip), "captureBeyondViewport": true}).Data
}

func (tab *Tab) call(method string, p params) answer {
	tab.t.Helper()
	answer, err := tab.browser.call(tab.session, method, p)
	if err != nil {
		tab.t.Fatalf("%s: %v", method, err)
	}
	return answer
}

func element(selector string) string {
	quoted, _ := json.Marshal(selector) // a string always encodes
	return "document.querySelector(" + string(quoted) + ")"
}
