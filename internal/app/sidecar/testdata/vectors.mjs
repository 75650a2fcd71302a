// Prints check/testdata/claims.json. It is written from docs/protocol-claims.md,
// and shares no code with package check.
import { createPrivateKey, createPublicKey, sign } from "node:crypto"
import { blake3 } from "@noble/hashes/blake3.js"

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const H = (...parts) => Buffer.from(blake3(join(...parts)))
const hex = (bytes) => Buffer.from(bytes).toString("hex")
const number = (n) => Buffer.from(n.toString(16).padStart(16, "0"), "hex")
const zeros = Buffer.alloc(32)

const group = "team"
const seed = Buffer.from(Array.from({ length: 32 }, (_, i) => i))
const secret = createPrivateKey({ key: join(Buffer.from("302e020100300506032b657004220420", "hex"), seed), format: "der", type: "pkcs8" })
const key = createPublicKey(secret).export({ format: "der", type: "spki" }).subarray(-32)

function claim({ packets, s = 0, state, ...bent }) {
  const hash = packets.reduce((before, packet) => H(before ?? "", H(packet)), undefined)
  const fields = {
    domain: "samepage app claim v1\0",
    group: H("samepage app group v1\0", group).subarray(0, 16),
    key,
    n: number(packets.length),
    hash: hash ?? zeros,
    position: number(s),
    digest: state ? H("samepage app state v1\0", state) : zeros,
    ...bent,
  }
  const signed = join(...Object.values(fields))
  return hex(join(signed, sign(null, signed, secret)))
}

const packets = ["one", "", "three"]
const good = claim({ packets })
console.log(JSON.stringify({
  group: hex(group),
  seed: hex(seed),
  key: hex(key),
  valid: [{ packets: [] }, { packets: ["one"] }, { packets }, { packets, s: 2, state: "epoch 1" }].map((c) => (
    { packets: c.packets.map(hex), state_after: c.s ?? 0, state: hex(c.state ?? ""), claim: claim(c) })),
  refused: {
    "cut short": good.slice(0, -2),
    "a byte too many": good + "00",
    "a wrong signature": good.slice(0, -128) + claim({ packets: [] }).slice(-128),
    "another version": claim({ packets, domain: "samepage app claim v2\0" }),
    "another group": claim({ packets, group: zeros.subarray(0, 16) }),
    "a hash without packets": claim({ packets: [], hash: H("one") }),
    "a state after a later packet": claim({ packets, s: 4, state: "epoch 1" }),
    "a state without a position": claim({ packets, state: "epoch 1" }),
  },
}, null, 2))
