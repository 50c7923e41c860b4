import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  hkdfSync,
  type KeyObject,
  randomBytes,
} from 'node:crypto'

export type SealPurpose =
  | 'stored key'
  | 'signing key'
  | 'totp secret'
  | 'connection'
  | 'recovery code'
  | 'import'
  | 'login'
  | 'form'
  | 'oauth record'
  | 'access settings'

const IV_BYTES = 12
const TAG_BYTES = 16

function derive(masterKey: Buffer, purpose: string, length: number): Buffer {
  return Buffer.from(hkdfSync('sha256', masterKey, '', `fieldgate ${purpose}`, length))
}

function idOf(masterKey: Buffer): string {
  return derive(masterKey, 'key id', 6).toString('base64url')
}

export function keyIdOf(sealed: string): string {
  return sealed.slice(0, sealed.indexOf('.'))
}

/**
 * AES-256-GCM under a key derived from the master key for each purpose. `owner` names the row, so a
 * value that is moved to another row does not open. The form is `<master key id>.<iv, text, tag>`.
 */
export class Sealer {
  readonly newestKeyId: string
  readonly #masterKeys: Map<string, Buffer>
  readonly #keys: Map<string, KeyObject> = new Map()
  #sealingKeyId: string

  /** It opens what either key sealed. */
  constructor(masterKey: Buffer, previous: Buffer = masterKey) {
    this.#masterKeys = new Map([masterKey, previous].map((key) => [idOf(key), key]))
    this.newestKeyId = idOf(masterKey)
    this.#sealingKeyId = this.newestKeyId
  }

  get keyIds(): string[] {
    return [...this.#masterKeys.keys()]
  }

  get sealingKeyId(): string {
    return this.#sealingKeyId
  }

  sealWith(keyId: string): void {
    this.#sealingKeyId = keyId
  }

  seal(purpose: SealPurpose, owner: string, text: string, keyId: string = this.#sealingKeyId): string {
    const iv = randomBytes(IV_BYTES)
    const cipher = createCipheriv('aes-256-gcm', this.#keyFor(keyId, purpose), iv).setAAD(Buffer.from(owner))
    const body = Buffer.concat([iv, cipher.update(text), cipher.final(), cipher.getAuthTag()])
    return `${keyId}.${body.toString('base64url')}`
  }

  hasKeyFor(sealed: string): boolean {
    return this.#masterKeys.has(keyIdOf(sealed))
  }

  open(purpose: SealPurpose, owner: string, sealed: string): string {
    const body = Buffer.from(sealed.slice(sealed.indexOf('.') + 1), 'base64url')
    const key = this.#keyFor(keyIdOf(sealed), purpose)
    const decipher = createDecipheriv('aes-256-gcm', key, body.subarray(0, IV_BYTES), {
      authTagLength: TAG_BYTES,
    })
    decipher.setAAD(Buffer.from(owner)).setAuthTag(body.subarray(-TAG_BYTES))
    return Buffer.concat([decipher.update(body.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString()
  }

  #keyFor(keyId: string, purpose: SealPurpose): KeyObject {
    const masterKey = this.#masterKeys.get(keyId)
    if (!masterKey)
      throw new Error(`a ${purpose} is sealed with a master key that this instance does not have`)
    const name = `${keyId} ${purpose}`
    const key = this.#keys.get(name) ?? createSecretKey(derive(masterKey, purpose, 32))
    this.#keys.set(name, key)
    return key
  }
}
