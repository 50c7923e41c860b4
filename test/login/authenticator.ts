import { createHash, generateKeyPairSync, randomBytes, sign } from 'node:crypto'
import { isoCBOR } from '@simplewebauthn/server/helpers'

const sha256 = (data) => createHash('sha256').update(data).digest()
const text = (bytes) => Buffer.from(bytes).toString('base64url')

/** The options of the page's passkey button. */
export function optionsOn(page) {
  const [, escaped] = /data-passkey="([^"]*)"/.exec(page.html)
  return JSON.parse(escaped.replace(/&#(\d+);/g, (_match, code) => String.fromCharCode(code)))
}

/** One passkey in software, for the answers that a browser would refuse to give. */
export class Authenticator {
  constructor(origin, { synced = false } = {}) {
    Object.assign(this, { origin, synced, counter: 0, id: text(randomBytes(16)) })
    Object.assign(this, generateKeyPairSync('ec', { namedCurve: 'P-256' }))
  }

  create(options, { statement = [], format = 'none', ...changes } = {}) {
    this.handle = options.user.id
    const { x, y } = this.publicKey.export({ format: 'jwk' })
    const point = (value) => new Uint8Array(Buffer.from(value, 'base64url'))
    const key = isoCBOR.encode(
      new Map([
        [1, 2],
        [3, -7],
        [-1, 1],
        [-2, point(x)],
        [-3, point(y)],
      ]),
    )
    const attested = [Buffer.alloc(16), Buffer.from([0, 16]), Buffer.from(this.id, 'base64url'), key]
    const data = Buffer.concat([this.#data(options.rp.id, 0x40, changes), ...attested])
    const attestation = new Map([
      ['fmt', format],
      ['attStmt', new Map(statement)],
      ['authData', new Uint8Array(data)],
    ])
    return this.#answer({
      clientDataJSON: text(this.#clientData('webauthn.create', options, changes)),
      attestationObject: text(isoCBOR.encode(attestation)),
    })
  }

  get(options, { handle = this.handle, key = this.privateKey, ...changes } = {}) {
    if (!this.synced) this.counter++
    const data = this.#data(options.rpId, 0, changes)
    const clientData = this.#clientData('webauthn.get', options, changes)
    return this.#answer({
      clientDataJSON: text(clientData),
      authenticatorData: text(data),
      signature: text(sign('sha256', Buffer.concat([data, sha256(clientData)]), key)),
      userHandle: handle,
    })
  }

  #data(site, flags, { verified = true, present = true, counter = this.counter, rpId = site }) {
    const rest = Buffer.alloc(5)
    rest[0] = flags | (present ? 1 : 0) | (verified ? 4 : 0) | (this.synced ? 0x18 : 0)
    rest.writeUInt32BE(counter, 1)
    return Buffer.concat([sha256(rpId), rest])
  }

  #clientData(type, { challenge }, { origin = this.origin }) {
    return JSON.stringify({ type, challenge, origin })
  }

  #answer(response) {
    return JSON.stringify({ id: this.id, rawId: this.id, type: 'public-key', response })
  }
}
