-- Lets a test expire all but the last messages of a room's archive.
local archive = module:open_store("muc_log", "archive");
local jid = require "util.jid";

module:hook("message/bare", function(event)
	local keep = event.stanza:get_child_text("expire", "urn:x-test");
	if keep then
		local query = keep ~= "0" and { truncate = tonumber(keep) } or nil;
		assert(archive:delete(jid.node(event.stanza.attr.to), query));
		return true;
	end
end, 100);
