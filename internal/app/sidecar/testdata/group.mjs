// Three ts-mls members talk over a plain relay. Each runs `samepage sidecar`, and
// has no other way to settle races or to notice a fork. Run it where ts-mls is
// installed:
//
//	node --input-type=module - PATH/TO/samepage honest|swap < group.mjs
import { spawn } from "node:child_process"
import { once } from "node:events"
import { connect, createServer } from "node:net"
import { createInterface } from "node:readline"
import * as mls from "ts-mls"

const [samepage, behaviour] = process.argv.slice(2)
const suite = await mls.getCiphersuiteImpl(mls.getCiphersuiteFromName("MLS_128_DHKEMX25519_AES128GCM_SHA256_Ed25519"))
const base64 = (bytes) => Buffer.from(bytes).toString("base64")
const linesOf = (input) => createInterface({ input })[Symbol.asyncIterator]()

class Member {
  async start(name, port) {
    this.name = name
    this.sidecar = spawn(samepage, ["sidecar"], { stdio: ["pipe", "pipe", "inherit"] })
    this.replies = linesOf(this.sidecar.stdout)
    const { seed, key } = await this.ask({ op: "key" })
    this.key = key
    this.parent = (await this.ask({ op: "start", group: "demo", name, seed })).last_commit

    const credential = { credentialType: "basic", identity: Buffer.from(name) }
    this.keys = await mls.generateKeyPackage(credential, mls.defaultCapabilities(), mls.defaultLifetime, [], suite)
    this.socket = connect(port, "127.0.0.1")
    this.inbox = linesOf(this.socket)
    await this.inbox.next() // the relay's greeting
    return this
  }

  async ask(request) {
    this.sidecar.stdin.write(JSON.stringify(request) + "\n")
    const reply = JSON.parse((await this.replies.next()).value)
    if (reply.error) throw new Error(reply.error)
    return reply
  }

  // commit proposes new keys. They take effect only if the commit wins.
  async commit() {
    const { commit, newState } = await mls.createCommit({ state: this.state, cipherSuite: suite }, { wireAsPublicMessage: true })
    this.pending = newState
    this.socket.write(JSON.stringify({ from: this.name, parent: this.parent, commit: base64(mls.encodeMlsMessage(commit)) }) + "\n")
  }

  async claim() {
    this.socket.write(JSON.stringify({ claim: (await this.ask({ op: "claim" })).data }) + "\n")
  }

  // receive handles one line from the relay, and returns whose commit it applied.
  async receive() {
    const line = (await this.inbox.next()).value
    const { from, parent, commit, claim } = JSON.parse(line)
    if (claim) return void (await this.ask({ op: "witness", data: claim }))

    const { accepted, last_commit } = await this.ask({ op: "commit", data: base64(line), parent })
    if (!accepted) return
    if (from === this.name) {
      this.state = this.pending
    } else {
      const [message] = mls.decodeMlsMessage(new Uint8Array(Buffer.from(commit, "base64")), 0)
      this.state = (await mls.processMessage(message, this.state, mls.emptyPskIndex, mls.acceptAll, suite)).newState
    }
    this.parent = last_commit
    await this.ask({ op: "state", data: base64(this.state.keySchedule.epochAuthenticator) })
    return from
  }
}

// The relay gives every line to everyone. If it swaps, the third client gets the
// first two lines the other way round.
const clients = []
const relayed = []
const relay = createServer((socket) => {
  clients.push(socket)
  socket.write("hello\n")
  createInterface({ input: socket }).on("line", (line) => {
    const count = relayed.push(line + "\n")
    clients.forEach((client, i) => {
      if (behaviour !== "swap" || i < 2 || count > 2) client.write(line + "\n")
      else if (count === 2) client.write(relayed[1] + relayed[0])
    })
  })
}).listen(0, "127.0.0.1")
await once(relay, "listening")

const members = []
for (const name of ["alice", "bob", "carol"]) members.push(await new Member().start(name, relay.address().port))
const [alice, bob, carol] = members
const everyone = (step) => Promise.all(members.map(step))

const founded = await mls.createGroup(Buffer.from("demo"), alice.keys.publicPackage, alice.keys.privatePackage, [], suite)
const extraProposals = [bob, carol].map((m) => ({ proposalType: "add", add: { keyPackage: m.keys.publicPackage } }))
const { newState, welcome } = await mls.createCommit({ state: founded, cipherSuite: suite }, { extraProposals, ratchetTreeExtension: true })
alice.state = newState
for (const m of [bob, carol]) m.state = await mls.joinGroup(welcome, m.keys.publicPackage, m.keys.privatePackage, mls.emptyPskIndex, suite)
for (const { name, key } of members) await everyone((m) => m.ask({ op: "add", name, key }))

// Alice and Bob commit on the same epoch. Whoever loses tries again.
await Promise.all([alice.commit(), bob.commit()])
const applied = await everyone(async (m) => [await m.receive(), await m.receive()].filter(Boolean))
await (applied[0][0] === "alice" ? bob : alice).commit()
await everyone(async (m, i) => applied[i].push((await m.receive()) ?? "none"))

await everyone((m) => m.claim())
for (const _ of members) await everyone((m) => m.receive())

for (const [i, m] of members.entries()) {
  const { verdict, alerts } = await m.ask({ op: "status" })
  const { evidence } = verdict === "forked" ? await m.ask({ op: "evidence" }) : {}
  console.log(JSON.stringify({ name: m.name, applied: applied[i], epoch: base64(m.state.keySchedule.epochAuthenticator), verdict, alerts, evidence }))
  m.sidecar.stdin.end()
  m.socket.end()
}
relay.close()
