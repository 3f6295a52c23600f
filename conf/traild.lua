-- A Wireshark dissector for traild's control packets, as docs/wire.md describes them.
--
--	tshark -X lua_script:traild.lua -i wlan0 -Y traild
--
-- It shows the signature, but has no key to check it with. It uses no bit operators, so that it
-- runs under every Lua from 5.2 on.

local traild = Proto("traild", "traild mesh routing")

local VERSION = 1
local HEADER_SIZE = 14
local SIGNATURE_SIZE = 12
local FRAGMENT_SIZE = 1152
local TLV_FRAGMENT = 8
local TLV_ENGINE = 64

local port = 8724
traild.prefs.port = Pref.uint("UDP port", port, "The port in traild.conf")

local function has_bit(value, bit)
	return value % (2 * bit) >= bit
end

-- Fields

local fields = {}

-- Returns what the cursor needs to read one. A size of nil is given at each use.
local function field(kind, size, name, label, ...)
	local new = { proto = ProtoField[kind]("traild." .. name, label, ...), size = size }

	fields[#fields + 1] = new.proto
	new.is_number = kind:match("^uint") or kind == "ipv4"
	return new
end

local function number(size, name, label, names, mask)
	return field("uint" .. 8 * size, size, name, label, base.DEC, names, mask)
end

local function hex(size, name, label)
	return field("uint" .. 8 * size, size, name, label, base.HEX)
end

local function node(name, label)
	return field("ipv4", 4, name, label)
end

-- The arguments after the group are triples of a bit, a name and a label.
local function flags(group, ...)
	local new, bits = hex(1, group .. "flags", "Flags"), { ... }

	new.bits = {}
	for i = 1, #bits, 3 do
		table.insert(new.bits, field("bool", 1, group .. bits[i + 1], bits[i + 2], 8, nil, bits[i]))
	end
	return new
end

local experts = {}
for name, about in pairs({
	malformed = { "Malformed", expert.group.MALFORMED, expert.severity.ERROR },
	unknown = { "Unknown to this dissector", expert.group.UNDECODED, expert.severity.WARN },
	extra = { "Bytes past the last known field", expert.group.UNDECODED, expert.severity.NOTE },
}) do
	experts[name] = ProtoExpert.new("traild." .. name, about[1], about[2], about[3])
end
traild.experts = { experts.malformed, experts.unknown, experts.extra }

-- The cursor reads fields from a part of a buffer, and adds them to a tree.

local Cursor = {}
Cursor.__index = Cursor

local function malformed(why)
	error({ why = why })
end

local function cursor(tvb, at, stop, tree, packet)
	return setmetatable({ tvb = tvb, at = at, stop = stop, tree = tree, packet = packet }, Cursor)
end

function Cursor:left()
	return self.stop - self.at
end

function Cursor:peek(size)
	if size > self:left() then
		malformed("it is cut short")
	end
	return self.tvb(self.at, size)
end

function Cursor:take(size)
	local range = self:peek(size)

	self.at = self.at + size
	return range
end

-- Returns the value of a number, or else the range.
function Cursor:read(what, size)
	if size == 0 then
		return
	end

	local range = self:take(size or what.size)
	local item = self.tree:add(what.proto, range)

	for _, bit in ipairs(what.bits or {}) do
		item:add(bit.proto, range)
	end
	return what.is_number and range:uint() or range
end

function Cursor:fields(...)
	for _, what in ipairs({ ... }) do
		self:read(what)
	end
end

-- Runs the reader under an item of its own, whose label gains what the reader returns.
function Cursor:group(label, reader)
	local outer, start = self.tree, self.at

	self.tree = outer:add(self:peek(1), label)

	local summary = reader(self)

	self.tree:set_len(self.at - start)
	if summary then
		self.tree:append_text(": " .. summary)
	end
	self.tree = outer
end

-- Both take a field, or a label and a reader.
function Cursor:times(count, what, reader)
	for _ = 1, count do
		if reader then
			self:group(what, reader)
		else
			self:read(what)
		end
	end
end

function Cursor:rest(what, reader)
	while self:left() > 0 do
		self:times(1, what, reader)
	end
end

function Cursor:note(kind, ...)
	self.tree:add_proto_expert_info(experts[kind], ...)
end

-- Gives the next bytes to a reader of their own.
function Cursor:part(size, reader)
	if size > self:left() then
		malformed("its length is more than there is")
	end

	local inner = cursor(self.tvb, self.at, self.at + size, self.tree, self.packet)
	local summary = reader(inner)

	if inner:left() > 0 then
		inner:note("extra")
	end
	self.at = inner.stop
	return summary
end

local function dotted(id)
	local bytes = {}

	for i = 4, 1, -1 do
		bytes[i] = string.format("%d", id % 256)
		id = math.floor(id / 256)
	end
	return table.concat(bytes, ".")
end

-- Returns the text of a node id.
function Cursor:node(what)
	return dotted(self:read(what))
end

-- The same for one that has only its low bytes, and shares the others with another.
function Cursor:short_node(what, width, other)
	local range = self:take(width)
	local text = dotted(other - other % math.floor(256 ^ width) + range:uint())

	self.tree:add(what.proto, range, Address.ip(text))
	return text
end

local data = field("bytes", nil, "data", "Data")

local function unknown(c)
	c:note("unknown")
	c:read(data, c:left())
end

-- A reader for a body of these fields and no more.
local function plain(...)
	local all = { ... }

	return function(c)
		c:fields(table.unpack(all))
	end
end

-- Parts that several messages have

local origin = node("origin", "Origin")
local destination = node("destination", "Destination")
local identity = field("bytes", 8, "identity", "Identity")
local hops_left = number(1, "hops_left", "Hops left")
local travelled = number(2, "travelled", "Cost travelled")
local bound = number(2, "bound", "Bound")
local search_id = number(2, "search_id", "Id")
local id_width = number(1, "id_width", "Id width")
local count = number(1, "count", "Count")

local function read_key(c)
	local text = c:node(origin) .. " seeks " .. c:node(destination)

	c:read(search_id)
	return text
end

local function read_id_width(c)
	local width = c:read(id_width)

	if width < 1 or width > 4 then
		malformed("an id has 1 to 4 bytes")
	end
	return width
end

-- The core's messages, by type: a name and a reader, which may return a summary.

local core = {}

do -- First contact and link sensing
	local nonce = field("bytes", 8, "nonce", "Nonce")
	local last_multicast = number(4, "response.counter", "Last multicast")
	local recent_multicasts = number(1, "response.recent_multicasts", "Recent multicasts")
	local recent_unicasts = number(1, "response.recent_unicasts", "Recent unicasts")
	local stamp = number(2, "stamp", "Stamp")
	local reception = number(1, "reception", "Reception, in 255ths")
	local heard = node("heard", "Neighbor")

	local function read_receptions(c)
		c:rest("Neighbor", function()
			local text = c:node(heard)

			c:read(reception)
			return text
		end)
	end

	core[1] = { "HELLO", plain(identity, field("ether", 6, "hello.mac", "MAC address"),
		number(2, "hello.mtu", "MTU"), number(1, "hello.prefix_length", "Prefix length"),
		hex(4, "hello.seal", "Seal"), flags("hello.", 1, "aside", "Stands aside",
			2, "multicast", "Takes part in multicast", 4, "newcomer", "Has just begun to")) }
	core[2] = { "CHALLENGE", plain(node("challenge.target", "Target"), nonce) }
	core[3] = { "RESPONSE", function(c)
		c:fields(nonce, last_multicast)
		if c:left() >= 2 then
			c:fields(recent_multicasts, recent_unicasts)
		end
	end }
	core[4] = { "GOODBYE", plain() }
	local interval = number(2, "probe.interval", "Beacon interval, in ms")
	local two_way = number(2, "probe.two_way", "Two-way interval, in ms")

	core[5] = { "PROBE", function(c)
		c:fields(stamp, interval, reception)
		if c:left() >= 2 then
			c:read(two_way)
		end
	end }
	core[6] = { "ANSWER", plain(stamp, reception) }
	core[7] = { "BEACON", read_receptions }
	core[32] = { "RECEPTION", read_receptions }
	core[33] = { "SPEED", plain(number(4, "speed", "Speed, in kbit/s")) }
	core[34] = { "RETEST", plain(node("retest.target", "Target"),
		number(1, "retest.left", "Frames left")) }
end

do -- The roll call, duplicate address detection, notices and multicast
	local id = hex(4, "roll.id", "Id")
	local caller = node("roll.caller", "Caller")
	local hops = number(1, "roll.hops", "Hops")
	local cost = number(2, "roll.cost", "Cost")
	local call_flags = flags("roll.", 1, "census", "Census")
	local reminded = node("roll.reminded", "Reminded")
	local serial = number(2, "roll.serial", "Serial")
	local length = number(2, "entry.length", "Length")
	local member = node("entry.node", "Node")
	local boot = hex(4, "entry.boot", "Boot number")
	local standing = number(1, "entry.standing", "Standing",
		{ [0] = "aside", "picked", "saved", "confirmed", "set by hand" })
	local entry_flags = flags("entry.", 1, "clash", "Told of a clash")
	local host_name = field("string", nil, "entry.host_name", "Host name")
	local version = field("string", nil, "entry.version", "Version")
	local neighbor = node("entry.neighbor", "Neighbor")
	local link_cost = number(1, "entry.cost", "Cost")
	local seal = hex(4, "seal.id", "Seal")
	local seal_flags = flags("seal.", 1, "clashes", "A clash stays")
	local ruled = node("ruling.node", "Node")
	local ruled_boot = hex(4, "ruling.boot", "Boot number")
	local address = node("ruling.address", "Address")
	local asked = node("seal.asked", "Asked")
	local revision = number(1, "revision", "Revision")
	local members_flags = flags("members.", 1, "complete", "Complete")
	local run = field("string", nil, "nodes", "Nodes")
	local notice_kinds = { [0] = "WANTED", "HERE", "SCAN", "CHANGED" }
	local notice_kind = number(1, "notice.kind", "Kind", notice_kinds)
	local notice_id = number(2, "notice.id", "Id")
	local notice_age = number(1, "notice.age", "Age, in 100 ms")

	local function read_entry(c)
		local text = c:node(member)

		c:fields(identity, boot, standing, entry_flags, hops)
		c:read(host_name, c:take(1):uint())
		c:read(version, c:take(1):uint())
		c:times(c:read(count), "Link", function()
			local to = c:node(neighbor)

			c:read(link_cost)
			return to
		end)
		if c:left() > 0 then
			c:read(revision)
		end
		return text
	end

	-- Returns the number, and the bytes that it takes.
	local function peek_number(c, at)
		local value = 0

		for size = 1, 5 do
			local byte = c:peek(at + size):range(at + size - 1, 1):uint()

			value = value + byte % 128 * math.floor(128 ^ (size - 1))
			if byte < 128 then
				return value, size
			end
		end
		malformed("a number is too long")
	end

	local function read_node_set(c)
		local last = 0

		while c:left() > 0 do
			local head, size = peek_number(c, 0)
			local first, more, more_size = last + math.floor(head / 2), 0, 0

			if head % 2 == 1 then
				more, more_size = peek_number(c, size)
			end
			last = first + more
			c.tree:add(run.proto, c:take(size + more_size),
				dotted(first) .. (more > 0 and "-" .. dotted(last) or ""))
		end
	end

	core[13] = { "MEMBERS", function(c)
		c:fields(seal, revision, members_flags)
		read_node_set(c)
	end }
	core[14] = { "NOTICE", function(c)
		local kind = c:read(notice_kind)
		local text = (notice_kinds[kind] or "unknown") .. " from " .. c:node(origin)

		c:fields(notice_id, hops_left, notice_age)
		if kind == 0 then
			read_node_set(c)
		elseif c:left() > 0 then
			c:read(data, c:left())
		end
		return text
	end }

	local cast_kinds = { [0] = "PACKET", "QUERY", "REPORT", "SOLICIT" }
	local cast_kind = number(1, "cast.kind", "Kind", cast_kinds)
	local cast_boot = hex(4, "cast.boot", "Boot number")
	local cast_seq = number(4, "cast.seq", "Sequence number")
	local cast_age = number(2, "cast.age", "Age, in ms")
	local set_length = number(1, "cast.set_length", "Length of the node set")
	local members_length = number(2, "query.length", "Length of the members")
	local address_length = number(1, "group.length", "Length of the address")
	local groups = { [4] = field("ipv4", 4, "group", "Group"), [16] = field("ipv6", 16, "group6", "Group") }
	local group_port = number(2, "group.port", "Port")
	local stream_sender = node("report.sender", "Sender")
	local report_flags = flags("report.", 1, "joined", "Has joined")

	local function read_group(c)
		c:fields(groups[c:read(address_length)] or malformed("a group is of no family"), group_port)
	end

	local function read_cast(c)
		local kind = c:read(cast_kind)
		local text = (cast_kinds[kind] or "unknown") .. " from " .. c:node(origin)

		c:fields(cast_boot, cast_seq, hops_left, cast_age)
		c:part(c:read(set_length), read_node_set)
		if kind == 1 then
			c:rest("Stream", function()
				read_group(c)
				c:part(c:read(members_length), read_node_set)
			end)
		elseif kind == 2 then
			c:fields(stream_sender, report_flags)
			read_group(c)
		elseif kind == 0 and c:left() > 0 then
			-- What the inner packet's dissectors make of it is their affair.
			local ip = Dissector.get("ip")

			pcall(ip.call, ip, c:take(c:left()):tvb(), c.packet.pinfo, c.tree)
		elseif c:left() > 0 then
			c:read(data, c:left())
		end
		return text
	end

	core[15] = { "FLOOD", read_cast }
	core[16] = { "XCAST", read_cast }
	core[9] = { "ROLL_CALL", function(c)
		c:fields(id, caller, hops, cost, call_flags)
		c:rest(reminded)
	end }
	core[10] = { "ROLL_BATCH", function(c)
		c:fields(id, serial)
		c:rest("Entry", function()
			return c:part(c:read(length), read_entry)
		end)
	end }
	core[11] = { "ROLL_RECEIPT", plain(id, serial, number(1, "roll.taken", "Taken")) }
	core[12] = { "SEAL", function(c)
		c:fields(seal, seal_flags)
		c:times(c:read(count), "Ruling", function()
			local from = c:node(ruled)

			c:read(ruled_boot)
			return from .. " gets " .. c:node(address)
		end)
		c:rest(asked)
	end }
end

do -- Announced prefixes
	local IPV6_MARK = 64
	local PROBE_ANSWER = 0x80
	local prefix = field("string", nil, "prefix", "Prefix")
	local hops = number(1, "announcement.hops", "Hops")
	local age = number(1, "announcement.age", "Age, in seconds")
	local owner = node("owner", "Owner")
	local tag = field("bytes", 8, "announcement.tag", "Tag")
	local version = number(4, "announcement.version", "Version")
	local announcement_flags = flags("announcement.",
		1, "shared_address", "Another node has this address",
		2, "shared_identity", "Another node has this identity")
	local lost = node("heading.lost", "Lost owner")
	local marks = hex(4, "heading.dissent", "Loop marks")
	local unnamed = hex(4, "heading.unnamed", "Unnamed loop marks")
	local marker = node("heading.marker", "Marked by")
	local part = number(1, "announcement.part", "Part")
	local priority = number(1, "announcement.priority", "Priority")
	local digest = hex(4, "digest.value", "Digest")
	local digest_flags = flags("digest.",
		1, "asks", "Asks for one back",
		2, "knows_parts", "Knows PREFIX_PARTS")
	local parts_digest = hex(4, "digest.parts", "Digest of the other parts")
	local probe_form = hex(1, "gateway_probe.form", "Length of the path, plus 0x80 in an answer")
	local probe_hop = node("gateway_probe.path", "Path")

	local function read_prefix(c)
		local mark = c:peek(1):uint()
		local ipv6 = mark >= IPV6_MARK
		local length, size = ipv6 and mark - IPV6_MARK or mark, ipv6 and 16 or 4

		if length > 8 * size then
			malformed("a prefix is too long")
		end

		local range = c:take(1 + math.ceil(length / 8))
		local digits = range:bytes():tohex():sub(3) .. ("00"):rep(size + 1 - range:len())
		local address = ipv6 and tostring(Address.ipv6(digits:gsub("....", "%0:"):sub(1, -2)))
			or dotted(tonumber(digits, 16))
		local text = string.format("%s/%d", address, length)

		c.tree:add(prefix.proto, range, text)
		return text
	end

	local function read_announcements(c, in_parts)
		c:rest("Announcement", function()
			c:fields(hops, age)
			if in_parts then
				c:read(part)
			end

			local text = c:node(owner)

			c:fields(tag, version, announcement_flags)
			for _ = 1, c:read(count) do
				read_prefix(c)
				if in_parts then
					c:read(priority)
				end
			end
			return text
		end)
	end

	core[20] = { "PREFIXES", function(c) read_announcements(c, false) end }
	core[21] = { "DIGEST", function(c)
		c:fields(digest, digest_flags)
		if c:left() >= 4 then
			c:read(parts_digest)
		end
	end }
	core[22] = { "HEADING", function(c)
		c:fields(owner, lost, marks)

		local prefix = read_prefix(c)

		if c:left() > 0 then
			c:read(unnamed)
			c:times(c:read(count), marker)
		end
		return prefix
	end }
	core[23] = { "DOUBT", plain(node("doubt.node", "Node")) }
	core[24] = { "PREFIX_PARTS", function(c) read_announcements(c, true) end }
	core[25] = { "REFUSAL", plain(node("refusal.by", "Refused by"), owner, tag, part, version) }
	core[26] = { "GATEWAY_PROBE", function(c)
		local length = c:peek(1):uint() % PROBE_ANSWER

		c:fields(probe_form, owner)
		c:times(length, probe_hop)
	end }
end

-- Each engine's messages, by kind.

local tracing = {}
do
	local IS_DESTINATION = 0x80
	local seq = number(2, "tracing.seq", "Sequence number")
	local ask = node("tracing.ask", "Asked")
	local ack = node("tracing.ack", "Node")
	local ack_seq = number(2, "tracing.ack_seq", "Its sequence number")
	local near = node("tracing.break_from", "From")
	local far = node("tracing.break_to", "To")
	local query_flags = flags("tracing.", 1, "refresh", "Refresh", 2, "repair", "Repair",
		4, "survey", "Survey", 8, "advert", "Advert")
	local relay = node("tracing.relay", "Relay")
	local is_destination = field("bool", 1, "tree.destination", "Destination", 8, nil, IS_DESTINATION)
	local depth = number(1, "tree.depth", "Depth", nil, 0x3f)
	local cost = number(1, "tree.cost", "Cost")
	local member = node("tree.node", "Node")
	local path = field("string", nil, "tree.path", "Path")

	local function read_tree(c)
		local width, branch = read_id_width(c), {}

		c:rest("Entry", function()
			local first = c:take(1)
			local level = first:uint() % 64 + 1

			c.tree:add(is_destination.proto, first)
			c.tree:add(depth.proto, first)
			if level > #branch + 1 then
				malformed("an entry has no parent")
			end
			c:read(cost)
			branch = { table.unpack(branch, 1, level - 1) }
			branch[level] = c:short_node(member, width, c.packet.sender)
			if has_bit(first:uint(), IS_DESTINATION) then
				c.tree:add(path.proto, first, table.concat(branch, " ")):set_generated()
			end
			return ("  "):rep(level - 1) .. branch[level]
		end)
	end

	local function read_breaks_and_tree(c)
		c:times(c:read(count), "Broken link", function()
			return c:node(near) .. " to " .. c:node(far)
		end)
		c:group("Tree", read_tree)
	end

	local function search(...)
		local own_fields = plain(...)

		return function(c)
			c:read(seq)

			local text = read_key(c)

			own_fields(c)
			read_breaks_and_tree(c)
			return text
		end
	end

	tracing[0] = { "UPDATE", function(c)
		c:read(seq)
		c:times(c:read(count), ask)
		c:times(c:read(count), "Acknowledgement", plain(ack, ack_seq))
		read_breaks_and_tree(c)
	end }
	tracing[1] = { "QUERY", search(query_flags, hops_left, travelled, bound) }
	tracing[2] = { "REPLY", search(relay) }
end

-- Kinds 0 and 1, for an engine whose own messages are records of the reliable channel.
local channel
do
	local PING, LEASE = 0, 255
	local to = node("channel.to", "Node")
	local addressee_fields = plain(hex(2, "channel.from_token", "From token"),
		hex(2, "channel.to_token", "To token"), number(2, "channel.first", "First record"),
		number(2, "channel.expected", "Expected record"))
	local record = number(1, "channel.record", "Length or tag")
	local listed = node("channel.neighbor", "Neighbor")

	function channel(read_message)
		local function read_record(c)
			local tag = c:read(record)

			if tag == PING or tag == LEASE then
				return tag == PING and "ping" or "lease"
			end
			return c:part(tag, read_message)
		end

		return {
			[0] = { "FRAME", function(c)
				c:times(c:read(count), "Addressee", function()
					local text = c:node(to)

					addressee_fields(c)
					return text
				end)
				c:rest("Record", read_record)
			end },
			[1] = { "CALL", function(c)
				c:rest(listed)
			end },
		}
	end
end

local roam
do
	local SEARCH = 3
	local names = { [0] = "UPDATE", "QUERY", "REPLY", "SEARCH" }
	local kind = number(1, "roam.type", "Type", names)
	local distance = plain(number(2, "roam.cost", "Cost"), number(1, "roam.hops", "Hops"))
	local search = plain(origin, number(1, "roam.reach", "Reach"),
		flags("roam.", 1, "repair", "Repair"))

	roam = channel(function(c)
		local which = c:read(kind)

		if not names[which] then
			return unknown(c)
		end

		local text = names[which] .. " " .. c:node(destination)

		distance(c)
		if which == SEARCH then
			search(c)
		end
		table.insert(c.packet.info, "(" .. text .. ")")
		return text
	end)
end

local smldr = {}
do
	local request = plain(
		flags("smldr.", 1, "reset", "Reset", 2, "repair", "Repair", 4, "refresh", "Refresh"),
		hops_left, travelled, bound, number(4, "smldr.label_seq", "Label's sequence number"),
		number(2, "smldr.feasible", "Label's feasible distance"))
	local advert = plain(number(4, "smldr.seq", "Sequence number"),
		number(2, "smldr.reported", "Reported distance"),
		number(2, "smldr.limiting", "Limiting distance"), number(1, "smldr.hops", "Hops"))
	local reply_flags = flags("smldr.reply_", 1, "wants_ack", "Wants an ACK")

	smldr[0] = { "REQUEST", function(c)
		local text = read_key(c)

		request(c)
		c:group("Advert for the origin", advert)
		return text
	end }
	smldr[1] = { "REPLY", function(c)
		local text = read_key(c)

		c:group("Advert for the destination", advert)
		c:read(reply_flags)
		return text
	end }
	smldr[2] = { "ERROR", function(c)
		return c:node(destination)
	end }
	smldr[3] = { "UPDATE", function(c)
		local text = c:node(destination)

		c:group("Advert", advert)
		return text
	end }
	smldr[4] = { "ACK", read_key }
end

local pdmr = {}
do
	local stamp = plain(number(4, "pdmr.generation", "Generation"), node("pdmr.maker", "Maker"),
		number(4, "pdmr.hops", "Hops"))
	local reach = number(2, "pdmr.reach", "Nodes reached")
	local part = plain(node("pdmr.target", "Target"), number(2, "pdmr.run", "Hops since a pause"),
		number(1, "pdmr.part", "Part index"), number(1, "pdmr.parts", "Part count"))
	local base_id = node("pdmr.base", "Base of the ids")
	local member = node("pdmr.node", "Node")
	local record_head = plain(number(2, "pdmr.version", "Version"),
		number(2, "pdmr.age", "Age, in 10 ms"), number(2, "pdmr.unvisited", "Hops since a visit"),
		number(2, "pdmr.load", "Traffic, in kB/s"),
		number(2, "pdmr.priority_load", "Priority traffic, in kB/s"))
	local links = number(2, "pdmr.links", "Link count")
	local neighbor = node("pdmr.neighbor", "Neighbor")
	local cost = number(1, "pdmr.cost", "Cost")
	local lane_tail = plain(number(2, "pdmr.serial", "Serial"), number(1, "pdmr.path", "Path index"))
	local dscp = number(1, "pdmr.dscp", "DSCP of priority packets")
	local relay = node("pdmr.relay", "Relay")
	local echo = plain(hex(4, "pdmr.token", "Token"))

	local function read_records(c)
		local width = read_id_width(c)
		local shared = c:read(base_id)

		c:rest("Record", function()
			local text = c:short_node(member, width, shared)

			record_head(c)
			c:times(c:read(links), "Link", function()
				local to = c:short_node(neighbor, width, shared)

				c:read(cost)
				return to
			end)
			return text
		end)
	end

	local function lane(read_tail)
		return function(c)
			local text = c:node(origin) .. " to " .. c:node(destination)

			lane_tail(c)
			read_tail(c)
			return text
		end
	end

	pdmr[0] = { "HELLO", function(c)
		stamp(c)
		c:read(reach)
		read_records(c)
	end }
	pdmr[1] = { "LEGEND", function(c)
		stamp(c)
		part(c)
		read_records(c)
	end }
	pdmr[2] = { "TAKEN", stamp }
	pdmr[3] = { "NEWS", read_records }
	pdmr[4] = { "SETUP", lane(function(c)
		c:read(dscp)
		c:times(c:read(count), "Path", function()
			c:times(c:read(count), relay)
		end)
	end) }
	pdmr[5] = { "CONFIRM", lane(plain(number(4, "pdmr.room", "Room, in kbit/s"))) }
	pdmr[6] = { "BREAK", lane(plain(node("pdmr.broken_at", "Node that lost its link"))) }
	pdmr[7] = { "ECHO", echo }
	pdmr[8] = { "ECHO_REPLY", echo }
end

-- Both by the id in the header.
local engine_names = { "dst", "best", "mdst", "lmdst", "roam", "smldr", "pdmr" }
local engines = { tracing, tracing, tracing, tracing, roam, smldr, pdmr }

-- TLVs

local message = field("string", nil, "message", "Message")

-- Returns the name and the reader.
local function message_of(packet, kind)
	if kind < TLV_ENGINE then
		return table.unpack(core[kind] or { "type " .. kind, unknown })
	end

	local name, reader = table.unpack((engines[packet.engine] or {})[kind - TLV_ENGINE]
		or { "kind " .. kind - TLV_ENGINE, unknown })

	return (engine_names[packet.engine] or "engine") .. " " .. name, reader
end

-- A body that is malformed does not keep the next TLV from being shown.
local function try(c, reader)
	local ok, result = pcall(reader, c)

	if ok then
		return result
	elseif type(result) ~= "table" then
		error(result, 0)
	end
	c:note("malformed", "Malformed: " .. result.why)
	c.at = c.stop
	table.insert(c.packet.info, "[malformed]")
end

local function read_body(c, kind, size)
	local name, reader = message_of(c.packet, kind)
	local info, place = c.packet.info, #c.packet.info + 1

	c.tree:set_text(name)
	c.tree:add(message.proto, name):set_generated()
	info[place] = name

	local summary = c:part(size, function(body)
		return try(body, reader)
	end)

	if summary then
		info[place] = name .. " (" .. summary .. ")"
	end
	return summary
end

local read_tlv
do
	local LONG = 0x80
	local kind = number(1, "type", "Type", nil, 0x7f)
	local mandatory = field("bool", 1, "mandatory", "Must be understood", 8, nil, 0x80)
	local length = number(2, "length", "Length")

	function read_tlv(c)
		local range = c:peek(1)
		local first = c:read(kind)

		c.tree:add(mandatory.proto, range)
		range = c:take(has_bit(c:peek(1):uint(), LONG) and 2 or 1)
		c.tree:add(length.proto, range, range:uint() % 0x8000)
		return read_body(c, first % 0x80, range:uint() % 0x8000)
	end
end

-- Fragments are joined on the first pass. The whole is kept under the frame that completed it.
local joining, joined = {}, {}
do
	local kind = number(1, "fragment.type", "Type of the whole")
	local serial = number(1, "fragment.serial", "Serial")
	local total = number(2, "fragment.total", "Length of the whole")
	local index = number(1, "fragment.index", "Index")

	local function join(packet, which, series, size, place, digits)
		local from = tostring(packet.pinfo.src) .. " " .. tostring(packet.pinfo.dst)
		local name = table.concat({ packet.boot, which, series, size }, " ")
		local parts = math.ceil(size / FRAGMENT_SIZE)

		if not joining[from] or joining[from].name ~= name then
			joining[from] = { name = name }
		end
		joining[from][place + 1] = digits
		for i = 1, parts do
			if not joining[from][i] then
				return
			end
		end
		digits = table.concat(joining[from], "", 1, parts)
		joining[from] = nil
		return digits
	end

	core[TLV_FRAGMENT] = { "FRAGMENT", function(c)
		local here = c.packet.pinfo.number .. " " .. c.at
		local which, series = c:read(kind), c:read(serial)
		local size, place = c:read(total), c:read(index)

		if which <= TLV_FRAGMENT or c:left() == 0
			or c:left() ~= math.min(FRAGMENT_SIZE, size - place * FRAGMENT_SIZE) then
			malformed("a fragment does not fit its place")
		end

		local range = c:read(data, c:left())

		if not c.packet.pinfo.visited then
			joined[here] = join(c.packet, which, series, size, place, range:bytes():tohex())
		end
		if joined[here] then
			local whole = ByteArray.new(joined[here]):tvb("Joined TLV")

			cursor(whole, 0, size, c.tree, c.packet):group("Whole", function(inner)
				return read_body(inner, which, size)
			end)
		end
		return string.format("%d of %d", place + 1, math.ceil(size / FRAGMENT_SIZE))
	end }
end

-- The packet

local read_packet
do
	local SIGNED = 1
	local version = number(1, "version", "Version", nil, 0xf0)
	local signed = field("bool", 1, "signed", "Signed", 8, nil, SIGNED)
	local asks_all = field("bool", 1, "asks_all", "Asks all", 8, nil, 2)
	local engine = number(1, "engine", "Engine", engine_names)
	local sender = node("sender", "Sender")
	local boot = hex(4, "boot", "Boot number")
	local counter = number(4, "counter", "Counter")
	local signature = field("bytes", SIGNATURE_SIZE, "signature", "Signature")

	function read_packet(c)
		local packet = c.packet
		local range = c:peek(1)
		local first = c:read(version)
		local trailer = has_bit(first, SIGNED) and SIGNATURE_SIZE or 0

		if math.floor(first / 16) ~= VERSION then
			table.insert(packet.info, "another version")
			return unknown(c)
		end
		c:peek(HEADER_SIZE - 1 + trailer)
		c.tree:add(signed.proto, range)
		c.tree:add(asks_all.proto, range)
		packet.engine = c:read(engine)
		packet.sender = c:read(sender)
		packet.boot = c:read(boot)
		c:read(counter)
		table.insert(packet.info, dotted(packet.sender) .. ":")
		c:part(c:left() - trailer, function(tlvs)
			tlvs:rest("TLV", read_tlv)
		end)
		c:read(signature, trailer)
	end
end

traild.fields = fields

function traild.init()
	joining, joined = {}, {}
end

function traild.dissector(tvb, pinfo, tree)
	local packet = { pinfo = pinfo, info = {} }

	pinfo.cols.protocol = "traild"
	try(cursor(tvb, 0, tvb:len(), tree:add(traild, tvb()), packet), read_packet)
	pinfo.cols.info = table.concat(packet.info, " ")
	return tvb:len()
end

function traild.prefs_changed()
	DissectorTable.get("udp.port"):remove(port, traild)
	port = traild.prefs.port
	DissectorTable.get("udp.port"):add(port, traild)
end

DissectorTable.get("udp.port"):add(port, traild)
