import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto'

export type SealPurpose = 'stored key' | 'signing key' | 'totp secret' | 'login' | 'oauth record'

const IV_BYTES = 12
const TAG_BYTES = 16

function derive(masterKey: Buffer, purpose: string, length: number): Buffer {
  return Buffer.from(hkdfSync('sha256', masterKey, '', `fieldgate ${purpose}`, length))
}

/**
 * AES-256-GCM under a key derived from the master key for each purpose. `owner` names the row, so a
 * value that is moved to another row does not open. The form is `<master key id>.<iv, text, tag>`.
 */
export class Sealer {
  readonly #masterKey: Buffer
  readonly #keyId: string
  readonly #keys: Map<SealPurpose, Buffer> = new Map()

  constructor(masterKey: Buffer) {
    this.#masterKey = masterKey
    this.#keyId = derive(masterKey, 'key id', 6).toString('base64url')
  }

  seal(purpose: SealPurpose, owner: string, text: string): string {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv('aes-256-gcm', this.#keyFor(purpose), iv).setAAD(Buffer.from(owner))
    const body = Buffer.concat([iv, cipher.update(text), cipher.final(), cipher.getAuthTag()])
    return `${this.#keyId}.${body.toString('base64url')}`
  }

  hasKeyFor(sealed: string): boolean {
    return sealed.startsWith(`${this.#keyId}.`)
  }

  open(purpose: SealPurpose, owner: string, sealed: string): string {
    const body = Buffer.from(sealed.slice(sealed.indexOf('.') + 1), 'base64url')
    const decipher = createDecipheriv('aes-256-gcm', this.#keyFor(purpose), body.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    })
    decipher.setAAD(Buffer.from(owner)).setAuthTag(body.subarray(-TAG_BYTES))
    return Buffer.concat([decipher.update(body.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString()
  }

  #keyFor(purpose: SealPurpose): Buffer {
    const key = this.#keys.get(purpose) ?? derive(this.#masterKey, purpose, 32)
    this.#keys.set(purpose, key)
    return key
  }
}
