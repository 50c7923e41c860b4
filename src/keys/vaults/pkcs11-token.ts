import { hash, type JsonWebKey } from 'node:crypto'
import type { Pkcs11Settings } from '../../config/key-settings.ts'
import { type Binding, type Handle, type Library, loadBinding, type Template } from './pkcs11-binding.ts'
import type { KeyOrder, VaultKey } from './vault.ts'

/** The curve's object identifier, 1.2.840.10045.3.1.7, in DER. */
const P256 = Buffer.from('06082a8648ce3d030107', 'hex')
const RSA_EXPONENT = Buffer.from([1, 0, 1])
const LONGEST_SIGNATURE = 512

export function isPinRefusal(error: unknown): boolean {
  return error instanceof Error && error.message.startsWith('CKR_PIN_')
}

/** One session with a token. Every call blocks, so this runs only in a process of its own. */
export class Pkcs11Token {
  readonly #settings: Pkcs11Settings
  readonly #ck: Binding = loadBinding()
  readonly #library: Library = new this.#ck.PKCS11()
  readonly #privateKeys: Map<string, Handle> = new Map()
  #session: Handle | undefined

  constructor(settings: Pkcs11Settings) {
    this.#settings = settings
    this.#library.load(settings.module)
  }

  create({ kid, algorithm, rsaBits }: KeyOrder): JsonWebKey {
    const ck = this.#ck
    const rsa = algorithm === 'RS256'
    const set = (value: boolean, ...types: number[]): Template => types.map((type) => ({ type, value }))
    const both = [
      this.#id(kid),
      { type: ck.CKA_LABEL, value: `fieldgate ${kid}` },
      ...set(true, ck.CKA_TOKEN),
    ]
    const shape = rsa
      ? [
          { type: ck.CKA_MODULUS_BITS, value: rsaBits },
          { type: ck.CKA_PUBLIC_EXPONENT, value: RSA_EXPONENT },
        ]
      : [{ type: ck.CKA_EC_PARAMS, value: P256 }]
    return this.#inSession((session) => {
      // An attempt that lost its session may have left a pair behind.
      this.#erase(session, kid)
      const { publicKey } = this.#library.C_GenerateKeyPair(
        session,
        { mechanism: rsa ? ck.CKM_RSA_PKCS_KEY_PAIR_GEN : ck.CKM_EC_KEY_PAIR_GEN },
        [...both, ...shape, ...set(true, ck.CKA_VERIFY), ...set(false, ck.CKA_ENCRYPT, ck.CKA_WRAP)],
        [
          ...both,
          ...set(true, ck.CKA_PRIVATE, ck.CKA_SENSITIVE, ck.CKA_SIGN),
          ...set(
            false,
            ck.CKA_EXTRACTABLE,
            ck.CKA_DECRYPT,
            ck.CKA_UNWRAP,
            ck.CKA_DERIVE,
            ck.CKA_SIGN_RECOVER,
          ),
        ],
      )
      const type = rsa ? ck.CKA_MODULUS : ck.CKA_EC_POINT
      const value = this.#library.C_GetAttributeValue(session, publicKey, [{ type }])[0]?.value
      const part = (start: number, end?: number): string | undefined =>
        value?.subarray(start, end).toString('base64url')
      // Tokens differ on whether they wrap the point in DER. It ends in x and y either way.
      return rsa
        ? { kty: 'RSA', n: part(-rsaBits / 8), e: RSA_EXPONENT.toString('base64url') }
        : { kty: 'EC', crv: 'P-256', x: part(-64, -32), y: part(-32) }
    })
  }

  sign({ kid, algorithm }: VaultKey, data: Buffer): Buffer {
    const ck = this.#ck
    const [mechanism, input] =
      algorithm === 'RS256' ? [ck.CKM_SHA256_RSA_PKCS, data] : [ck.CKM_ECDSA, hash('sha256', data, 'buffer')]
    return this.#inSession((session) => {
      const key =
        this.#privateKeys.get(kid) ??
        this.#find(session, [this.#id(kid), { type: ck.CKA_CLASS, value: ck.CKO_PRIVATE_KEY }])[0]
      if (!key) throw new Error(`the token has no key ${kid}`)
      this.#privateKeys.set(kid, key)
      this.#library.C_SignInit(session, { mechanism }, key)
      return this.#library.C_Sign(session, input, Buffer.alloc(LONGEST_SIGNATURE))
    })
  }

  destroy({ kid }: VaultKey): void {
    this.#inSession((session) => this.#erase(session, kid))
  }

  disconnect(): void {
    this.#session = undefined
    this.#privateKeys.clear()
    try {
      this.#library.C_Finalize()
    } catch {
      // It was not initialized, or has lost its device. Either way the next call starts afresh.
    }
  }

  /** Vendors report a lost session with many codes, so any failure in an old session gets one try in a new one. */
  #inSession<Result>(work: (session: Handle) => Result): Result {
    const old = this.#session
    try {
      this.#session ??= this.#connect()
      return work(this.#session)
    } catch (error) {
      this.disconnect()
      if (!old) throw error
      return this.#inSession(work)
    }
  }

  #connect(): Handle {
    const { token, pin } = this.#settings
    const [ck, library] = [this.#ck, this.#library]
    library.C_Initialize()
    const slots = library.C_GetSlotList(true)
    const [slot, ...others] = slots.filter((slot) => library.C_GetTokenInfo(slot).label.trim() === token)
    if (!slot) throw new Error(`no token has the label ${token}`)
    if (others.length > 0) throw new Error(`several tokens have the label ${token}`)
    const session = library.C_OpenSession(slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION)
    library.C_Login(session, ck.CKU_USER, pin)
    return session
  }

  #id(kid: string): Template[number] {
    return { type: this.#ck.CKA_ID, value: Buffer.from(kid) }
  }

  #find(session: Handle, template: Template): Handle[] {
    this.#library.C_FindObjectsInit(session, template)
    const found = this.#library.C_FindObjects(session, 2)
    this.#library.C_FindObjectsFinal(session)
    return found
  }

  #erase(session: Handle, kid: string): void {
    this.#privateKeys.delete(kid)
    for (const half of this.#find(session, [this.#id(kid)])) this.#library.C_DestroyObject(session, half)
  }
}
