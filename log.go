package samepage

import (
	"context"
	"log/slog"
)

// logLevels has the events that are not logged at the level Info.
var logLevels = map[EventType]slog.Level{
	EventMessage: slog.LevelDebug, EventFullyAcked: slog.LevelDebug, EventOvertaken: slog.LevelDebug, EventNotFullyAcked: slog.LevelDebug,
	EventDisconnected: slog.LevelWarn, EventAlertRaised: slog.LevelWarn,
	EventFork: slog.LevelError,
}

func (o Options) logger(id RoomID) *slog.Logger {
	if o.Logger == nil {
		return slog.New(slog.DiscardHandler)
	}
	return o.Logger.With(slog.String("room", id.String()))
}

// logEvent never logs a message's text.
func (r *Room) logEvent(e Event) {
	ctx, level := context.Background(), logLevels[e.Type]
	if !r.log.Enabled(ctx, level) {
		return
	}
	attrs := []slog.Attr{slog.Uint64("epoch", uint64(e.Epoch))}
	if e.Position != 0 {
		attrs = append(attrs, slog.Uint64("position", uint64(e.Position)))
	}
	if e.Member != "" {
		attrs = append(attrs, slog.String("member", e.Member))
	}
	if e.Reason != "" {
		attrs = append(attrs, slog.String("reason", e.Reason))
	}
	if e.Alert != nil {
		attrs = append(attrs, slog.String("alert", string(e.Alert.Type)))
	}
	r.log.LogAttrs(ctx, level, string(e.Type), attrs...)
}
