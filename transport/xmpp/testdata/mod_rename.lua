-- Gives each occupant its account's name for a nickname, whatever it asked for.
local jid = require "util.jid";

module:hook("presence/full", function(event)
	local attr = event.stanza.attr;
	attr.to = jid.bare(attr.to) .. "/" .. jid.node(attr.from);
end, 100);
