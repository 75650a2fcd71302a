-- Bounces messages of over 3,000 bytes, and those within 150 ms of the last.
local st = require "util.stanza";
local now = require "util.time".now;
local last = 0;

module:hook("muc-occupant-groupchat", function(event)
	local stanza = event.stanza;
	if #tostring(stanza) > 3000 then
		return event.origin.send(st.error_reply(stanza, "modify", "policy-violation", "Your message is too long")) or true;
	elseif now() - last < 0.15 then
		return event.origin.send(st.error_reply(stanza, "wait", "policy-violation", "Slow down")) or true;
	end
	last = now();
end, 100);
