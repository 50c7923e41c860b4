import { createPrivateKey, generateKeyPair, type KeyObject, sign } from 'node:crypto'
import { promisify } from 'node:util'
import type { Algorithm } from '../config/policy-settings.ts'
import type { Sealer } from '../secrets/sealer.ts'
import type { Vault, VaultKey } from './vault.ts'

const generate = promisify(generateKeyPair)
const signInPool = promisify(sign)

/** The default vault: a key's handle is the private key itself, encrypted under the master key. */
export class DatabaseVault implements Vault {
  readonly name: string = 'database'
  readonly #sealer: Sealer
  readonly #opened: Map<string, KeyObject> = new Map()

  constructor(sealer: Sealer) {
    this.#sealer = sealer
  }

  async create(
    kid: string,
    algorithm: Algorithm,
    rsaBits: number,
  ): Promise<{ handle: string; publicKey: KeyObject }> {
    const { privateKey, publicKey } =
      algorithm === 'RS256'
        ? await generate('rsa', { modulusLength: rsaBits })
        : await generate('ec', { namedCurve: 'P-256' })
    const pem = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString()
    return { handle: this.#sealer.seal('signing key', kid, pem), publicKey }
  }

  sign({ kid, handle }: VaultKey, data: Buffer): Promise<Buffer> {
    const key = this.#opened.get(kid) ?? createPrivateKey(this.#sealer.open('signing key', kid, handle))
    this.#opened.set(kid, key)
    return signInPool('sha256', data, { key, dsaEncoding: 'ieee-p1363' })
  }

  async destroy({ kid }: VaultKey): Promise<void> {
    this.#opened.delete(kid)
  }
}
