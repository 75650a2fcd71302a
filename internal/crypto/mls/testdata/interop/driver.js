// Runs ts-mls clients for interop_test.go and the benchmark. Each line of stdin
// is a JSON request {op, name, ...}, answered by one line of JSON. Bytes are
// base64. A request with "trial" leaves the client as it was. Each reply has
// "cpu", the nanoseconds of CPU time that the operation took.
import { createInterface } from "node:readline"
import * as mls from "ts-mls"

const suite = await mls.getCiphersuiteImpl(
  mls.getCiphersuiteFromName("MLS_128_DHKEMX25519_AES128GCM_SHA256_Ed25519"),
)
const config = {
  keyRetentionConfig: mls.defaultKeyRetentionConfig,
  keyPackageEqualityConfig: mls.defaultKeyPackageEqualityConfig,
  paddingConfig: mls.defaultPaddingConfig,
  authService: mls.defaultAuthenticationService,
  lifetimeConfig: { ...mls.defaultLifetimeConfig, validateLifetimeOnReceive: true },
}
const clients = new Map()

const bytes = (text) => new Uint8Array(Buffer.from(text ?? "", "base64"))
const base64 = (data) => Buffer.from(data).toString("base64")
const decode = (text) => mls.decodeMlsMessage(bytes(text), 0)[0]
const encode = (message) => base64(mls.encodeMlsMessage({ version: "mls10", ...message }))

const proposals = ({ add, remove }) => [
  ...(remove ?? []).map((removed) => ({ proposalType: "remove", remove: { removed } })),
  ...(add ?? []).map((text) => ({ proposalType: "add", add: { keyPackage: decode(text).keyPackage } })),
]

const ops = {
  async keyPackage(client, { name }) {
    const credential = { credentialType: "basic", identity: new TextEncoder().encode(name) }
    client.keys = await mls.generateKeyPackage(credential, mls.defaultCapabilities(), mls.defaultLifetime, [], suite)
    return { message: encode({ wireformat: "mls_key_package", keyPackage: client.keys.publicPackage }) }
  },

  async create(client, { data }) {
    const { publicPackage, privatePackage } = client.keys
    client.state = await mls.createGroup(bytes(data), publicPackage, privatePackage, [], suite, config)
  },

  async join(client, { data }) {
    const { publicPackage, privatePackage } = client.keys
    client.state = await mls.joinGroup(
      decode(data).welcome, publicPackage, privatePackage, mls.emptyPskIndex, suite, undefined, undefined, config,
    )
  },

  async propose(client, request) {
    const result = await mls.createProposal(client.state, true, proposals(request)[0], suite)
    client.state = result.newState
    return { message: encode(result.message) }
  },

  async commit(client, request) {
    const result = await mls.createCommit(
      { state: client.state, cipherSuite: suite },
      {
        extraProposals: proposals(request),
        authenticatedData: bytes(request.data),
        wireAsPublicMessage: true,
        ratchetTreeExtension: true,
      },
    )
    client.state = result.newState
    return {
      message: encode(result.commit),
      welcome: result.welcome && encode({ wireformat: "mls_welcome", welcome: result.welcome }),
    }
  },

  async process(client, { data }) {
    const result = await mls.processMessage(decode(data), client.state, mls.emptyPskIndex, mls.acceptAll, suite)
    client.state = result.newState
  },

  async secrets({ state }, { label, data }) {
    const { exporterSecret, epochAuthenticator } = state.keySchedule
    return {
      exported: base64(await mls.mlsExporter(exporterSecret, label, bytes(data), 32, suite)),
      authenticator: base64(epochAuthenticator),
    }
  },
}

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line)
  if (!clients.has(request.name)) clients.set(request.name, {})
  const client = clients.get(request.name)
  try {
    const before = process.cpuUsage()
    const reply = await ops[request.op](request.trial ? { ...client } : client, request)
    const { user, system } = process.cpuUsage(before)
    console.log(JSON.stringify({ ...reply, cpu: (user + system) * 1000 }))
  } catch (error) {
    console.log(JSON.stringify({ error: String(error) }))
  }
}
